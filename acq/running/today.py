"""A run that is resumed, against its station as that is today. Nothing of the station's code is loaded."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from ...config.errors import InputError
from ...config.measure import Names
from ...config.standards import MeterStandard
from ...config.standards_file import read_station_file
from ...config.station import Station
from ..clock import RealClock
from ..connections import NoLink
from ..planning.plan import Plan
from ..planning.ratings import Ratings
from ..planning.stations import Checker, LoadedStation


def against_today(plan: Plan, path: Path, finished: Collection[int]) -> list[str]:
    """Gives warnings. Raises InputError if what is left to do is beyond a rating in the station at `path`."""
    try:
        checker = Checker(read_station_file(path))
    except InputError as error:
        return [f"the run's ratings and certificates cannot be compared with today's: {error}"]
    setup, top = plan.setup, checker.file.data
    then, warnings = setup.station, list[str]()
    entries: Mapping[str, dict[str, Any]] = {
        key: checker.table((key,), top.get(key, {})) or {} for key in ("instruments", "standards")
    }
    loads = [load for circuit in setup.circuits() for load in circuit.loads]
    standards, instruments = dict(then.standards), dict(then.instruments)
    used = dict.fromkeys(name for load in loads for name in load.parts)
    for name in list(used):
        if name not in entries["standards"]:
            warnings.append(f"{path} no longer has {name}, so its rating and certificate are not checked")
            del used[name]
        elif table := checker.table(key := ("standards", name), entries["standards"][name]):
            was = standards[name]
            if isinstance(was, MeterStandard):  # its figures came from the driver
                table |= was.model_dump(mode="json", include={"ranges", "exponent"})
            now = standards[name] = checker.salvage(type(was), key, table) or was
            if now.rated != was.rated:
                warnings.append(f"the rating of {name} was {was.rated}, and is now {now.rated}")
            elif getattr(now, "ranges", None) != getattr(was, "ranges", None):
                warnings.append(f"the ranges of {name} have changed since the run began")
    for name, driver in plan.drivers.items():
        table = checker.table(key := ("instruments", name), entries["instruments"].get(name, {})) or {}
        if table.get("model") == instruments[name].model:  # a switch or an amplifier has ratings too
            instruments[name] = checker.salvage(driver.Settings, key, table) or instruments[name]
    rest = checker.salvage(Station, (), {"name": ""} | {key: top[key] for key in top.keys() & {"tables"}})
    station = (rest or then).model_copy(update={"standards": standards, "instruments": instruments})
    idle = {name: cls(name, instruments[name], NoLink(), RealClock()) for name, cls in plan.drivers.items()}
    checker.problems += [
        f"{path}: {cause}, as it is today; a resume cannot change the level, so start a new run"
        for index, measure in enumerate(setup.campaign.measure)
        if index not in finished
        for circuit in measure.circuits(then)
        for cause in Ratings(circuit, station, idle).problems()
    ]
    if checker.problems:
        raise InputError(*checker.problems)
    today = LoadedStation(checker.file, station, plan.drivers, plan.plugins, Names({}, {}), [])
    return warnings + [text for name in used if (text := _certificate(plan, today, name))]


def _certificate(plan: Plan, today: LoadedStation, name: str) -> str | None:
    today.problems.clear()
    both = plan.setup.certificates.get(name), today.certificate(name)
    if today.problems:
        return f"the certificate of {name} cannot be compared with today's: {today.problems[0]}"
    then, now = (each and each.model_dump(exclude={"name"}) for each in both)  # whatever its file is called
    mend = "the results use the run's own; to use today's, give it to nullpoint analyze in a --recipe"
    return None if then == now else f"the certificate of {name} has changed since the run began: {mend}"
