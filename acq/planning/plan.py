"""From a campaign file to a plan that is cleared to run. Nothing here talks to an instrument."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, cast

from ...analysis.uncertainty.budget import budget_terms
from ...config.budget.files import Budget, load_budget
from ...config.campaign import Campaign
from ...config.certificate import Certificate
from ...config.circuit import Circuit
from ...config.errors import InputError
from ...config.measure import Measure, Names
from ...config.setup import Setup
from ...config.tomlfile import TomlFile, files_read, spelled
from ...drivers.base import Driver
from ...sequences.session import Procedure
from ...sim.instrument import Instrument
from ..clock import RealClock
from ..connections import NoLink
from .plugins import Plugins
from .ratings import Ratings
from .stations import Checker, LoadedStation, load_station, read_station

__all__ = ["Plan", "load_plan", "load_station"]

MOST_MEASURES = 1000


@dataclass(frozen=True)
class Plan:
    path: Path  # of the campaign
    setup: Setup
    drivers: Mapping[str, type[Driver]]  # of the instruments that the campaign uses
    simulators: Mapping[str, type[Instrument]]  # of the same, if it is to be simulated
    procedures: Sequence[type[Procedure]]  # one for each measure
    plugins: Plugins
    operator: str
    logger: str | None
    files: Mapping[str, bytes]  # all that was read, by POSIX path

    def duration(self, first: int = 0) -> float:
        return sum(measure.duration() for measure in self.setup.campaign.measure[first:])

    def hazards(self, wiring: Circuit | None = None) -> list[str]:
        """Of the whole campaign, or of one wiring at each level that a measure gives it."""
        station = self.setup.station
        circuits = (each for measure in self.setup.campaign.measure for each in measure.circuits(station))
        texts = (each.hazard(station.standards) for each in circuits if wiring in (None, each))
        return list(dict.fromkeys(filter(None, texts)))

    def wiring(self, circuit: Circuit) -> str:
        """The instruction for whoever wires it."""
        return " ".join([circuit.describe(), *self.hazards(circuit)])


def load_plan(path: Path, sim: bool = False, stored: Mapping[str, bytes] | None = None) -> Plan:
    """Raises InputError with every mistake in every file. `stored` are an archive's files, for a resume."""
    with files_read(stored) as files:
        plan = _plan(Path(path), sim)
    return replace(plan, files=stored or {name.as_posix(): content for name, content in files.items()})


def _plan(path: Path, sim: bool) -> Plan:
    checker = Checker(TomlFile.read(path))
    top = dict(checker.file.data)
    tables = top.pop("measure", None)
    if not isinstance(tables, list) or not 0 < len(cast(list[Any], tables)) <= MOST_MEASURES:
        checker.refuse(("measure",), f"a campaign has 1 to {MOST_MEASURES} tables, each headed [[measure]]")
        tables = []
    try:
        if not isinstance(top.get("station"), str):
            raise InputError
        loaded = read_station(path.parent / top["station"])
    except InputError as error:
        checker.salvage(Campaign, (), top)
        raise InputError(*checker.problems, *error.problems) from error
    campaign = checker.salvage(Campaign, (), top, {"title": ""}, loaded.names)
    campaign = campaign or Campaign(title="", station=top["station"])
    measures = {
        index: found
        for index, table in enumerate(cast(list[Any], tables))
        if (found := _measure(checker, index, table, loaded))
    }
    campaign = campaign.model_copy(update={"measure": [measure for measure, _ in measures.values()]})
    logger = _logger(checker, campaign, loaded)
    loaded, operator = _with_operator(loaded)
    station, used = loaded.station, {*loaded.names.used, operator, logger}
    drivers = {name: driver for name, driver in loaded.drivers.items() if name in used}
    certificates: dict[str, Certificate] = {
        name: certificate for name in station.standards if (certificate := loaded.certificate(name))
    }
    setup = Setup(campaign, station, certificates, _budgets(checker, campaign))
    idle = {
        name: cls(name, station.instruments[name], NoLink(), RealClock()) for name, cls in drivers.items()
    }
    for index, (measure, procedure) in measures.items():
        for key, cause in _refusals(measure, procedure, setup, idle, loaded.names):
            checker.refuse(("measure", index, *key), cause)
    simulators = _simulators(loaded, drivers) if sim else {}
    if problems := loaded.problems + checker.problems:
        raise InputError(*problems)
    procedures = [procedure for _, procedure in measures.values()]
    return Plan(path, setup, drivers, simulators, procedures, loaded.plugins, operator, logger, {})


def _measure(
    checker: Checker, index: int, written: object, loaded: LoadedStation
) -> tuple[Measure, type[Procedure]] | None:
    key = ("measure", index)
    if (table := checker.table(key, written)) is None:
        return None
    try:
        if not isinstance(name := table.get("sequence"), str):
            raise ValueError('name the procedure, like sequence = "acdc"')
        name = table["sequence"] = spelled(name, loaded.plugins.sequences())
        procedure = loaded.plugins.sequence(name)
    except ValueError as error:
        checker.refuse((*key, "sequence"), str(error))
        return None
    measure = checker.salvage(procedure.Settings, key, table, procedure.Settings.stand_ins, loaded.names)
    return (measure, procedure) if measure else None


def _logger(checker: Checker, campaign: Campaign, loaded: LoadedStation) -> str | None:
    taken = {name for measure in campaign.measure for name in measure.readouts()}
    loggers = [
        n for n, driver in loaded.drivers.items() if "room-logger" in driver.roles() and n not in taken
    ]
    if campaign.room.logger:
        return campaign.room.logger
    if len(loggers) > 1:
        checker.refuse(("room", "logger"), f"choose the room logger under [room]: {' or '.join(loggers)}")
    elif campaign.room.limits and not loggers and None not in loaded.names.roles.values():
        checker.refuse(("room",), "these limits need a room logger, and the station has none")
    return next(iter(loggers), None)


def _with_operator(loaded: LoadedStation) -> tuple[LoadedStation, str]:
    """Every station has a person at its console, whether it lists one or not."""
    listed = [name for name, driver in loaded.drivers.items() if "operator" in driver.roles()]
    if listed:
        return loaded, next((name for name in listed if name in loaded.names.used), listed[0])
    name = "operator"
    while name in loaded.names.roles:
        name += "_"
    driver = loaded.plugins.driver("operator")
    instruments = {**loaded.station.instruments, name: driver.Settings(model="operator")}
    station = loaded.station.model_copy(update={"instruments": instruments})
    return replace(loaded, station=station, drivers={**loaded.drivers, name: driver}), name


def _budgets(checker: Checker, campaign: Campaign) -> dict[str, Budget]:
    budgets: dict[str, Budget] = {}
    named = (name for each in campaign.measure for name in (each.budget, *each.further_budgets()))
    for name in dict.fromkeys(filter(None, [campaign.budget, *named])):
        try:
            budgets[name] = load_budget(checker.file.path.parent / name, campaign.tables)
        except InputError as error:
            checker.problems += error.problems
    return budgets


def _refusals(
    measure: Measure, procedure: type[Procedure], setup: Setup, idle: Mapping[str, Driver], names: Names
) -> Iterator[tuple[Sequence[str | int], str]]:
    # A budget that does not cover a frequency must not be found out on Monday.
    if budget := setup.budgets.get(measure.budget or setup.campaign.budget or ""):
        for frequency in getattr(measure, "frequencies", None) or [getattr(measure, "frequency", None)]:
            try:
                budget_terms(budget, frequency, getattr(measure, "unit", ""))
            except ValueError as error:
                yield ("budget",), str(error)
    try:
        yield from measure.problems(setup.station, setup.certificates)
        for circuit in measure.circuits(setup.station):
            key = ("level",) if "level" in type(measure).model_fields else ()
            yield from ((key, cause) for cause in Ratings(circuit, setup.station, idle).problems())
        yield from procedure.refusals(measure, setup, idle)
    except KeyError as error:
        # An entry that is wrong in the station has been reported there, and cannot be checked against.
        if {**names.roles, **names.kinds}.get(error.args[0], "") is not None:
            raise


def _simulators(loaded: LoadedStation, used: Mapping[str, type[Driver]]) -> dict[str, type[Instrument]]:
    simulators: dict[str, type[Instrument]] = {}
    for name in used:
        try:
            simulators[name] = loaded.plugins.simulator(loaded.station.instruments[name].model)
        except ValueError as error:
            loaded.problems.append(loaded.file.problem(("instruments", name, "model"), str(error)))
    return simulators
