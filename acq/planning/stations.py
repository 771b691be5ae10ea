"""Reading a station file: each entry against its own driver or kind, with every mistake found at once."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar, cast

from pydantic import BaseModel, ValidationError

from ...config.certificate import Certificate, load_certificate
from ...config.errors import InputError, suggest
from ...config.instruments import InstrumentSettings, endpoint_of
from ...config.measure import Names
from ...config.quantities import format_quantity
from ...config.standards import KINDS, Standard
from ...config.standards_file import JoinedStation, entries_of, is_meter, read_station_file
from ...config.station import Station
from ...config.tomlfile import Key, TomlFile, spelled
from ...drivers.base import Driver
from ...drivers.roles import AcDcMeter
from ..clock import RealClock
from ..connections import NoLink
from .plugins import Plugins

M = TypeVar("M", bound=BaseModel)


@dataclass
class Checker:
    """Gathers one file's mistakes, and carries on with what is left."""

    file: TomlFile
    problems: list[str] = field(default_factory=list[str])

    def refuse(self, key: Key, cause: str) -> None:
        self.problems.append(self.file.problem(key, cause))

    def table(self, key: Key, written: object) -> dict[str, Any] | None:
        if isinstance(written, dict):
            return dict(cast(dict[str, Any], written))
        self.refuse(key, f"should be a table, not {written!r:.60}")
        return None

    def salvage(
        self,
        model: type[M],
        key: Key,
        table: Mapping[str, object],
        stand_ins: Mapping[str, object] | None = None,
        context: object = None,
    ) -> M | None:
        """The table as a model. Wrong keys are noted and left out, so that they hide no later mistake."""
        try:
            return model.model_validate(table, context=context)
        except ValidationError as error:
            self.problems += self.file.problems(model, error, key)
            wrong = {details["loc"][0] for details in error.errors() if details["loc"]}
        rest = {name: value for name, value in table.items() if name not in wrong}
        rest |= {name: value for name, value in (stand_ins or {}).items() if name in wrong}
        try:
            return model.model_validate(rest, context=context)
        except ValidationError:
            return None


@dataclass(frozen=True)
class LoadedStation:
    """An entry that is wrong is in `names` alone."""

    file: TomlFile
    station: Station
    drivers: Mapping[str, type[Driver]]
    plugins: Plugins
    names: Names
    problems: list[str]

    def is_shared(self, standard: str) -> bool:
        return isinstance(self.file, JoinedStation) and self.file.shares(standard)

    def certificate(self, standard: str, problems: list[str] | None = None) -> Certificate | None:
        """Its mistakes go to `problems`, by default the station's."""
        listed, options = self.station.standards[standard], self.station.tables
        problems = self.problems if problems is None else problems
        if not listed.certificate:
            return None
        if isinstance(self.file, JoinedStation) and self.file.shares(standard, "certificate"):
            options = self.file.tables
        try:
            whole = load_certificate(self.file.path.parent / listed.certificate, options, standard)
            return whole.of(listed.serial, listed.range)
        except InputError as error:
            problems.extend(error.problems)
        except ValueError as error:
            problems.append(self.file.problem(("standards", standard, "certificate"), str(error)))
        return None


def load_station(path: Path) -> LoadedStation:
    """Raises InputError with every mistake."""
    loaded = read_station(path)
    if loaded.problems:
        raise InputError(*loaded.problems)
    return loaded


def load_standards(path: Path) -> dict[str, Standard]:
    """Of a file of standards or a station, with no driver or certificate loaded. Raises InputError."""
    checker = Checker(read_station_file(path))
    standards: dict[str, Standard | None] = {}
    for name, table in entries_of(checker.file).items():
        key = ("standards", name)
        if is_meter(table):  # its ratings are its driver's
            known = {each: table[each] for each in table.keys() & Standard.model_fields.keys()}
            standards[name] = checker.salvage(Standard, key, {**known, "rated": "1 V"})
        else:
            standards[name] = _standard(checker, key, table, {})
    if not standards:
        checker.refuse((), "this file lists no standard; each is a table headed like [standards.PMJTC-1]")
    if checker.problems:
        raise InputError(*checker.problems)
    return {name: each for name, each in standards.items() if each}


def read_station(path: Path) -> LoadedStation:
    """As much of the station as is right, with the mistakes in the rest."""
    checker = Checker(read_station_file(path))
    top = dict(checker.file.data)
    entries = {key: checker.table((key,), top.pop(key, {})) or {} for key in ("instruments", "standards")}
    station = checker.salvage(Station, (), top, {"name": ""}) or Station(name="")
    try:
        plugins = Plugins(path.parent / name for name in station.plugins)
    except InputError as error:
        raise InputError(*checker.problems, *error.problems) from error

    drivers: dict[str, type[Driver]] = {}
    instruments: dict[str, InstrumentSettings] = {}
    for name, written in entries["instruments"].items():
        if found := _instrument(checker, ("instruments", name), written, plugins):
            drivers[name], instruments[name] = found
    _refuse_shared_addresses(checker, instruments)
    meters = {
        name: driver(name, instruments[name], NoLink(), RealClock())
        for name, driver in drivers.items()
        if issubclass(driver, AcDcMeter)
    }
    standards = {
        name: standard
        for name, written in entries["standards"].items()
        if (standard := _standard(checker, ("standards", name), written, meters))
    }
    names = Names(
        {name: drivers[name].roles() if name in drivers else None for name in entries["instruments"]},
        {name: standards[name].kind if name in standards else None for name in entries["standards"]},
    )
    station = station.model_copy(update={"instruments": instruments, "standards": standards})
    return LoadedStation(checker.file, station, drivers, plugins, names, checker.problems)


def _instrument(
    checker: Checker, key: Key, written: object, plugins: Plugins
) -> tuple[type[Driver], InstrumentSettings] | None:
    if (table := checker.table(key, written)) is None:
        return None
    try:
        if not isinstance(model := table.get("model"), str):
            raise ValueError('name the driver, like model = "fluke-5720a"; `nullpoint drivers` lists them')
        model = table["model"] = spelled(model, plugins.models())
        driver = plugins.driver(model).for_entry(table)
    except ValueError as error:
        checker.refuse((*key, "model"), str(error))
        return None
    if driver.needs_address and "address" not in table:
        checker.refuse((*key, "address"), 'this key is required, like address = "GPIB0::22::INSTR"')
    settings = checker.salvage(driver.Settings, key, table)
    return (driver, settings) if settings else None


def _refuse_shared_addresses(checker: Checker, instruments: Mapping[str, InstrumentSettings]) -> None:
    first: dict[tuple[str, str], str] = {}
    for name, settings in instruments.items():
        if settings.address:
            place = (endpoint_of(settings.adapter or ""), endpoint_of(settings.address))
            if first.setdefault(place, name) != name:
                checker.refuse(("instruments", name, "address"), f'"{first[place]}" has the same address')


def _standard(
    checker: Checker, key: Key, written: object, meters: Mapping[str, AcDcMeter]
) -> Standard | None:
    if (table := checker.table(key, written)) is None:
        return None
    if isinstance(kind := table.get("kind"), str):
        kind = table["kind"] = spelled(kind, KINDS)
    if not isinstance(kind, str) or kind not in KINDS:
        cause = "this key is required" if kind is None else f'there is no kind "{kind}"'
        checker.refuse((*key, "kind"), f"{cause}; {suggest(str(kind or ''), KINDS)}")
        return None
    if kind == "acdc-meter":
        if (meter := meters.get(str(table.get("instrument")))) is None:
            known = suggest(str(table.get("instrument", "")), meters) if meters else "the station has none"
            checker.refuse((*key, "instrument"), f"name the ac-dc meter among the instruments; {known}")
            return None
        for given in sorted(table.keys() & {"rated", "output", "resistance", "exponent", "ranges"}):
            checker.refuse((*key, given), "the meter's driver gives this; leave it out")
            del table[given]
        table |= {"exponent": 1.0, "ranges": _ranges(meter)}
    return checker.salvage(KINDS[kind], key, table)


def _ranges(meter: AcDcMeter) -> dict[str, dict[str, str]]:
    """As a converter's would be written. Its output is its reading."""
    ranges, level = dict[str, dict[str, str]](), 1e-6
    for _ in range(50):
        top, ohms = meter.input_range(level)
        if top < level or meter.refusal(top, 1.0):
            break
        volts = f"{top!r} V"
        ranges[format_quantity(top, "V")] = {"rated": volts, "output": volts, "resistance": f"{ohms!r} Ω"}
        level = top * 1.001
    return ranges
