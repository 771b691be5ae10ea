"""From the tables of a campaign, with its defaults and matrices, to ordinary measures in a good order."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any, NamedTuple, cast

from ...config.acdc.arms import Arm
from ...config.acdc.choice import on_its_ranges, with_references
from ...config.acdc.matrix import read_matrix
from ...config.acdc.measure import MOST_UNKNOWNS, AcDcMeasure
from ...config.certificate import Certificate
from ...config.errors import InputError, suggest
from ...config.measure import Measure
from ...config.standards import MeterStandard
from ...config.tables.reader import TableOptions
from ...config.tomlfile import Key, TomlFile, spelled
from ...sequences.session import Procedure
from .stations import Checker, LoadedStation

MOST_MEASURES = 1000
_TOO_MANY = f"this makes more than {MOST_MEASURES} measures in all; each level counts as one"
_JOB_KEYS = ("matrix", "levels", "range")  # of an ac-dc measure as written; no stored one has them
_IN_CELLS = set(AcDcMeasure.model_fields) - {"sequence", "level", "frequencies", "test", "reference", "tee"}
_EITHER = {"level": "levels", "levels": "level"}
Place = Callable[[Key, str], str]  # words a problem of a key, where that was written


class Planned(NamedTuple):
    measure: Measure
    procedure: type[Procedure]
    place: Place
    movable: bool = False  # it comes from a matrix, whose order is ours to choose


class _Layer(NamedTuple):
    keys: Mapping[str, Any]
    place: Place


@dataclass(frozen=True)
class _Elsewhere(TomlFile):
    """A table that was put together from several places."""

    place: Place

    def problem(self, key: Key, cause: str) -> str:
        return self.place(key, cause)


def _merged(*layers: _Layer) -> _Layer:
    """A later layer's key replaces an earlier one's whole. What none has is missed in the last."""
    keys, places = dict[str, Any](), dict[object, Place]()
    for layer in layers:
        for key in layer.keys.keys() & _EITHER.keys():
            keys.pop(_EITHER[key], None)
        keys |= layer.keys
        places |= dict.fromkeys(layer.keys, layer.place)

    def place(key: Key, cause: str) -> str:
        return places.get(next(iter(key), None), layers[-1].place)(key, cause)

    return _Layer(keys, place)


def _within(place: Place, *outer: str | int) -> Place:
    return lambda key, cause: place((*outer, *key), cause)


def _in_row(problem: Callable[[str | None, str], str]) -> Place:
    return lambda key, cause: problem(_first(key), cause)


def _listed(written: object) -> list[Any]:
    return cast(list[Any], written) if isinstance(written, list) else [written]


@dataclass
class Jobs:
    checker: Checker
    loaded: LoadedStation
    certificates: Mapping[str, Certificate]
    options: TableOptions | None

    def measures(self, tables: Sequence[object], written_defaults: object) -> list[Planned]:
        defaults = self.checker.table(("defaults",), written_defaults) or {}
        planned, offered = list[Planned](), {"sequence"}
        for index, written in enumerate(tables):
            if (table := self.checker.table(("measure", index), written)) is None:
                continue
            own = _Layer(table, self._at("measure", index))
            if procedure := self._procedure(_merged(_Layer(defaults, self._at("defaults")), own), table):
                is_job = issubclass(procedure.Settings, AcDcMeasure)
                offered |= (keys := {*procedure.Settings.model_fields, *(_JOB_KEYS if is_job else ())})
                usual = _Layer({key: defaults[key] for key in defaults if key in keys}, self._at("defaults"))
                whole = _merged(usual, own)
                if is_job:
                    planned += self._job(whole, procedure)
                elif measure := self._salvage(procedure.Settings, whole):
                    planned.append(Planned(measure, procedure, whole.place))
            if len(planned) > MOST_MEASURES:
                self.checker.refuse(("measure", index), _TOO_MANY)
                return []
        for key in defaults if len(offered) > 1 else ():
            if key not in offered:
                self.checker.refuse(("defaults", key), f"unknown key; {suggest(key, offered)}")
        return self._ordered(planned)

    def _at(self, *key: str | int) -> Place:
        return lambda within, cause: self.checker.file.problem((*key, *within), cause)

    def _refuse(self, place: Place, key: Key, cause: str) -> None:
        self.checker.problems.append(place(key, cause))

    def _salvage(self, model: Any, layer: _Layer) -> Any:
        file = self.checker.file
        checker = Checker(_Elsewhere(file.path, file.text, file.data, layer.place), self.checker.problems)
        return checker.salvage(model, (), layer.keys, getattr(model, "stand_ins", None), self.loaded.names)

    def _procedure(self, whole: _Layer, table: dict[str, Any]) -> type[Procedure] | None:
        try:
            if not isinstance(name := whole.keys.get("sequence"), str):
                raise ValueError('name the procedure, like sequence = "acdc"')
            table["sequence"] = spelled(name, self.loaded.plugins.sequences())
            return self.loaded.plugins.sequence(table["sequence"])
        except ValueError as error:
            self._refuse(whole.place, ("sequence",), str(error))
            return None

    def _job(self, whole: _Layer, procedure: type[Procedure]) -> list[Planned]:
        """A measure for each level of each row, or more where it takes two references."""
        planned: list[Planned] = []
        rows = list(self._rows(whole))
        if sum(len(_listed(row.keys.get("levels"))) for row in rows) > MOST_MEASURES:
            self._refuse(whole.place, (), _TOO_MANY)
            return []
        for row in rows:
            keys = dict(row.keys)
            levels = keys.pop("levels", None)
            movable = levels is not None or "matrix" in whole.keys
            if levels is not None and ("level" in keys or levels == []):
                self._refuse(row.place, ("levels",), "give one `level`, or a list of `levels`")
            for level in [None] if levels is None else _listed(levels):
                place = _with_lists(row)
                one = _Layer(keys if level is None else keys | {"level": level}, place)
                planned += (Planned(each, procedure, place, movable) for each in self._chosen(one, procedure))
        return self._once_each(planned)

    def _rows(self, whole: _Layer) -> Iterator[_Layer]:
        common = whole._replace(keys={key: value for key, value in whole.keys.items() if key != "matrix"})
        matrix = whole.keys.get("matrix", [{}])
        if isinstance(matrix, str):
            try:
                rows = read_matrix(self.checker.file.path.parent / matrix, self.options, _IN_CELLS)
            except InputError as error:
                self.checker.problems += error.problems
                return
            for keys, problem in rows:
                yield _merged(common, _Layer(keys, _in_row(problem)))
        elif (
            (listed := _listed(matrix)) is matrix and listed and all(isinstance(row, dict) for row in listed)
        ):
            for at, row in enumerate(listed):
                own = _Layer(row, _within(whole.place, "matrix", at))
                yield _merged(common, own) if "matrix" in whole.keys else common
        else:
            example = '[{ range = "2.2 V", levels = ["1 V", "2 V"], frequencies = ["1 kHz"] }]'
            self._refuse(whole.place, ("matrix",), f"name a table's file, or list its rows, like {example}")

    def _arms(self, layer: _Layer, side: str) -> list[Arm] | None:
        """None if any is wrong. A meter that is a standard needs only its name."""
        arms: list[Arm | None] = []
        several = isinstance(layer.keys.get(side), list)
        for at, written in enumerate(_listed(layer.keys.get(side, []))):
            key = (side, at) if several else (side,)
            table: Any = {"standard": written} if isinstance(written, str) else written
            if not isinstance(table, dict):
                self._refuse(
                    layer.place, key, f"should be a table, like {{ key = value }}, not {table!r:.60}"
                )
                return None
            keys = cast(dict[str, Any], table)
            if isinstance(
                meter := self.loaded.station.standards.get(str(keys.get("standard"))), MeterStandard
            ):
                keys = {"voltmeter": meter.instrument} | keys
            arms.append(self._salvage(Arm, _Layer(keys, _within(layer.place, *key))))
        if not arms:
            self._refuse(layer.place, (side,), "this key is required")
        return [arm for arm in arms if arm] if arms and all(arms) else None

    def _chosen(self, layer: _Layer, procedure: type[Procedure]) -> list[AcDcMeasure]:
        references, tests = self._arms(layer, "reference"), self._arms(layer, "test")
        keys, station = dict(layer.keys), self.loaded.station
        label = keys.pop("range", None)
        if keys.pop("further_tests", None) is not None or len(tests or ()) > MOST_UNKNOWNS:
            self._refuse(layer.place, ("test",), f"list the unknowns here, {MOST_UNKNOWNS} at most")
            return []
        nobody = Arm(standard="", voltmeter="")  # so that the other keys are still checked
        keys |= {"reference": (references or [nobody])[0], "test": (tests or [nobody])[0]}
        measure: AcDcMeasure | None = self._salvage(procedure.Settings, layer._replace(keys=keys))
        if not (measure and references and tests):
            return []
        if any(
            name and name not in station.standards
            for arm in references + tests
            for name in (arm.standard, arm.partner)
        ):
            return []  # it is wrong in the station, and has been reported there
        key = "test" if label is None else "range"
        try:
            if label is not None:
                ranged = [arm for arm in tests if getattr(station.standards[arm.standard], "ranges", None)]
                tests = [
                    a.model_copy(update={"range": str(label)}) if a in (ranged or tests) else a for a in tests
                ]
            first, *further = (on_its_ranges(arm, measure.level, station)[0] for arm in tests)
            key = "reference"
            measure = measure.model_copy(update={"test": first, "further_tests": further})
            made = with_references(measure, references, station, self.certificates)
        except ValueError as error:
            self._refuse(layer.place, (key,), str(error))
            return []
        unused = {arm.standard for arm in references} - {arm.standard for arm in tests}
        return [_checking(each, unused - {each.reference.standard}) for each in made]

    def _once_each(self, planned: list[Planned]) -> list[Planned]:
        seen: set[object] = set()
        for measure, _, place, _ in planned:
            assert isinstance(measure, AcDcMeasure)
            points = {(measure.arms[1:], measure.level, each) for each in measure.frequencies}
            if seen & points:
                cause = f"{measure.heading()} has a frequency twice; to measure it again, add a [[measure]]"
                self._refuse(place, ("frequencies",), cause)
            seen |= points
        return planned

    def _ordered(self, planned: list[Planned]) -> list[Planned]:
        """Each wiring is made once: upward in level, and those with a voltage amplifier last."""
        ordered: list[Planned] = []
        for movable, run in groupby(planned, lambda each: each.movable):
            if not movable:
                ordered += run
                continue
            wirings: dict[object, list[Planned]] = {}
            for each in sorted(run, key=_rank):
                wirings.setdefault(tuple(each.measure.circuits(self.loaded.station)), []).append(each)
            checked: set[str] = set()  # a converter arrives once
            for each in (each for alike in wirings.values() for each in alike):
                measure = cast(AcDcMeasure, each.measure)
                ordered.append(each._replace(measure=_checking(measure, checked)))
                checked |= set(measure.arrival_checks)
        return ordered


def _first(key: Key) -> str | None:
    return str(key[0]) if key else None


def _checking(measure: AcDcMeasure, without: set[str]) -> AcDcMeasure:
    kept = [name for name in measure.arrival_checks if name not in without]
    return measure if kept == measure.arrival_checks else measure.model_copy(update={"arrival_checks": kept})


def _rank(planned: Planned) -> tuple[object, ...]:
    measure = cast(AcDcMeasure, planned.measure)
    return bool(measure.ac_amplifier or measure.rf_amplifier), measure.level.unit, measure.level.value


def _with_lists(row: _Layer) -> Place:
    """From the keys of a measure to those that were written."""

    def place(key: Key, cause: str) -> str:
        head, rest = next(iter(key), None), key[1:]
        if head == "level" and "levels" in row.keys:
            key = ("levels",)
        elif head == "further_tests" and rest:
            key = ("test", int(rest[0]) + 1, *rest[1:])
        elif head == "frequencies" and isinstance(row.keys.get("reference"), list):
            key = (head,)  # they may have been shared out among the references
        return row.place(key, cause)

    return place
