"""From a campaign file to a plan that is cleared to run. Nothing here talks to an instrument."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, cast

from ...analysis.uncertainty.budget import budget_terms
from ...config.acdc.measure import AcDcMeasure
from ...config.budget.files import Budget, load_budget
from ...config.campaign import Campaign
from ...config.certificate import Certificate
from ...config.circuit import Circuit
from ...config.errors import InputError
from ...config.measure import Measure, Names
from ...config.quantities import Level
from ...config.setup import Setup
from ...config.tomlfile import TomlFile, files_read, texts_in
from ...drivers.base import Driver
from ...sequences.session import Procedure
from ...sim.instrument import Instrument
from ..clock import RealClock
from ..connections import NoLink
from .jobs import MOST_MEASURES, Jobs
from .plugins import Plugins
from .ratings import Ratings
from .stations import Checker, LoadedStation, load_station, read_station

__all__ = ["Plan", "load_plan", "load_station"]


class Call(NamedTuple):
    """For the operator."""

    after: float  # seconds from the start, roughly, if every earlier call is answered at once
    measure: int  # from 1
    instruction: str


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
        """Of the whole campaign, or of one wiring."""
        station = self.setup.station
        circuits = (each for measure in self.setup.campaign.measure for each in measure.circuits(station))
        # Of a wiring's levels, the highest comes last and stands for all.
        highest = {each: each for each in sorted(circuits, key=_largest) if wiring in (None, each)}
        texts = (each.hazard(station.standards) for each in highest.values())
        return list(dict.fromkeys(filter(None, texts)))

    def wiring(self, circuit: Circuit, before: Circuit | None = None) -> str:
        """The instruction for whoever wires it, and finds it as `before`."""
        return " ".join([circuit.changes_from(before), *self.hazards(circuit)])

    def calls(self) -> list[Call]:
        """Each time that the wiring must be made or changed."""
        calls, before, elapsed = list[Call](), None, 0.0
        for index, measure in enumerate(self.setup.campaign.measure):
            circuits = measure.circuits(self.setup.station)
            for at, circuit in enumerate(circuits):
                if circuit != before:
                    after = elapsed + measure.duration() * at / len(circuits)
                    calls.append(Call(after, index + 1, self.wiring(circuit, before)))
                before = circuit
            elapsed += measure.duration()
        return calls


def _largest(circuit: Circuit) -> float:
    return max((abs(each.amplitude) for feed in circuit.feeds for each in feed.outputs), default=0.0)


def load_plan(path: Path, sim: bool = False, stored: Mapping[str, bytes] | None = None) -> Plan:
    """Raises InputError with every mistake in every file. `stored` are an archive's files, for a resume."""
    with files_read(stored) as files:
        plan = _plan(Path(path), sim)
    return replace(plan, files=stored or {name.as_posix(): content for name, content in files.items()})


def _plan(path: Path, sim: bool) -> Plan:
    checker = Checker(TomlFile.read(path))
    top = dict(checker.file.data)
    tables, defaults = top.pop("measure", None), top.pop("defaults", {})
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
    faults = {name: list[str]() for name in loaded.station.standards}
    certificates: dict[str, Certificate] = {
        name: certificate for name, own in faults.items() if (certificate := loaded.certificate(name, own))
    }
    planned = Jobs(checker, loaded, certificates, campaign.tables).measures(cast(list[Any], tables), defaults)
    campaign = campaign.model_copy(update={"measure": [each.measure for each in planned]})
    # The rest of a shared file is other benches' business: its certificates neither stop nor warn this run.
    named = set(texts_in([checker.file.data, *(each.measure.model_dump(mode="json") for each in planned)]))
    for name, own in faults.items():
        if name in named or not loaded.is_shared(name):
            loaded.problems.extend(own)
        else:
            certificates.pop(name, None)
    logger = _logger(checker, campaign, loaded)
    loaded, operator = _with_operator(loaded)
    station, used = loaded.station, {*loaded.names.used, operator, logger}
    drivers = {name: driver for name, driver in loaded.drivers.items() if name in used}
    setup = Setup(campaign, station, certificates, _budgets(checker, campaign))
    idle = {
        name: cls(name, station.instruments[name], NoLink(), RealClock()) for name, cls in drivers.items()
    }
    for measure, procedure, place, _ in planned:
        for key, cause in _refusals(measure, procedure, setup, idle, loaded.names):
            checker.problems.append(place(key, cause))
    simulators = _simulators(loaded, drivers) if sim else {}
    if problems := loaded.problems + checker.problems:
        raise InputError(*dict.fromkeys(problems))  # a wrong default is wrong in every measure
    procedures = [each.procedure for each in planned]
    return Plan(path, setup, drivers, simulators, procedures, loaded.plugins, operator, logger, {})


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
        places: list[tuple[Level | None, str | None]] = [(None, None)]
        if isinstance(measure, AcDcMeasure):
            places = [(measure.level, arm.range) for arm in measure.arms[1:]]
        for frequency in getattr(measure, "frequencies", None) or [getattr(measure, "frequency", None)]:
            for level, label in places:
                try:
                    budget_terms(budget, frequency, getattr(measure, "unit", ""), None, level, label)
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
