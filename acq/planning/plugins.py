"""Drivers, simulators and sequences by name: built in, from entry points, or from a station's own files."""

import hashlib
import inspect
import sys
import traceback
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from importlib.abc import SourceLoader
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

from ...config.errors import InputError, suggest
from ...config.tomlfile import read_bytes
from ...drivers.base import Driver
from ...drivers.instruments import catalog

if TYPE_CHECKING:
    from ...analysis.evaluate import Method
    from ...analysis.records import Record
    from ...analysis.results import Findings
    from ...config.recipe import Recipe
    from ...sequences.session import Procedure
    from ...sim.instrument import Instrument

_LARGEST = 2_000_000  # bytes of one file


@cache
def _installed(group: str) -> Mapping[str, EntryPoint]:
    return {point.name: point for point in entry_points(group=f"nullpoint.{group}")}


def _built_in(group: str) -> tuple[Collection[str], Callable[[str], Any], type]:
    """The names, their loader and their base class. Imported late, so that the guard starts quickly."""
    if group == "drivers":
        return catalog.BUILT_IN, catalog.built_in_driver, Driver
    if group == "simulators":
        from ...sim.instrument import Instrument
        from ...sim.instruments.catalog import BUILT_IN, built_in_simulator

        return BUILT_IN, built_in_simulator, Instrument
    from ...sequences.catalog import BUILT_IN, built_in_sequence
    from ...sequences.session import Procedure

    return BUILT_IN, built_in_sequence, Procedure


class _Loader(SourceLoader):
    """Imports the very bytes that the archive will keep, and no cached code."""

    def __init__(self, path: Path, source: bytes) -> None:
        self._path, self._source = path, source

    def get_filename(self, fullname: str) -> str:
        return str(self._path)

    def get_data(self, path: str) -> bytes:
        return self._source


def _execute(path: Path) -> ModuleType:
    source = read_bytes(path, _LARGEST)
    name = f"nullpoint_plugin_{hashlib.sha256(str(path.absolute()).encode() + source).hexdigest()[:16]}"
    if name not in sys.modules:
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(path)
        try:
            _Loader(path, source).exec_module(module)
        except Exception as error:
            del sys.modules[name]
            frames = [
                each for each in traceback.extract_tb(error.__traceback__) if each.filename == str(path)
            ]
            line = frames[-1].lineno if frames else getattr(error, "lineno", None)
            raise InputError(f"{path}, line {line}: {type(error).__name__}: {error}") from error
    return sys.modules[name]


def _analyse(sequence: Any, record: "Record", indices: Sequence[int], recipe: "Recipe") -> "Findings":
    """A record holds a plug-in's keys as they were written. Its analysis gets them as its sequence did."""
    campaign, measures = record.setup.campaign, list(record.setup.campaign.measure)
    for index in indices:
        try:
            measures[index] = sequence.Settings.model_validate(measures[index].model_dump(mode="json"))
        except ValueError as error:
            raise InputError(
                f'measure {index + 1} does not fit today\'s "{sequence.name}": {error}'
            ) from None
    setup = replace(record.setup, campaign=campaign.model_copy(update={"measure": measures}))
    return sequence.analyse(replace(record, setup=setup), indices, recipe)


class Plugins:
    """`files` are those that a station names. Lookups raise ValueError, with the cause."""

    def __init__(self, files: Iterable[Path] = ()) -> None:
        self.files = tuple(files)
        self._own: dict[str, dict[str, Any]] = {"drivers": {}, "simulators": {}, "sequences": {}}
        for path in self.files:
            self._add(path, _execute(path))

    def driver(self, model: str) -> type[Driver]:
        return self._find("drivers", model)

    def simulator(self, model: str) -> "type[Instrument]":
        if model in self._names("simulators") or model not in self.models():
            return self._find("simulators", model)
        return self.simulator_of(self.driver(model))

    def simulator_of(self, driver: type[Driver]) -> "type[Instrument]":
        """A mended driver has that of the driver which it derives from."""
        models = (vars(each).get("model") for each in driver.__mro__)
        known = self._names("simulators")
        return self._find("simulators", next((each for each in models if each in known), driver.model))

    def sequence(self, name: str) -> "type[Procedure]":
        return self._find("sequences", name)

    def models(self) -> list[str]:
        return self._names("drivers")

    def sequences(self) -> list[str]:
        return self._names("sequences")

    def methods(self) -> "dict[str, Method]":
        """The analyses of sequences that are not built in."""
        names = {*self._own["sequences"], *_installed("sequences")}
        found = {name: self.sequence(name) for name in names}
        return {name: partial(_analyse, each) for name, each in found.items() if hasattr(each, "analyse")}

    def _names(self, group: str) -> list[str]:
        return sorted({*_built_in(group)[0], *_installed(group), *self._own[group]})

    def _add(self, path: Path, module: ModuleType) -> None:
        classes = [each for each in vars(module).values() if inspect.isclass(each)]
        added = False
        for group, own in self._own.items():
            built_in, _, base = _built_in(group)
            key = "name" if group == "sequences" else "model"
            for each in classes:
                if each.__module__ != module.__name__ or not issubclass(each, base) or key not in vars(each):
                    continue
                for name in (vars(each)[key], *vars(each).get("also", ())):
                    # An archive must never say "fluke-5720a" of something else.
                    if name in built_in or own.get(name, each) is not each:
                        raise InputError(f'{path}: "{name}" is taken; give {each.__name__} another {key}')
                    own[name], added = each, True
        if not added:
            raise InputError(f"{path}: defines no driver or simulator with a `model`, and no named sequence")

    def _find(self, group: str, name: str) -> Any:
        built_in, load, base = _built_in(group)
        if name in built_in:
            return load(name)
        if name in self._own[group]:
            found = self._own[group][name]
        elif point := _installed(group).get(name):
            try:
                found = point.load()
            except Exception as error:
                raise ValueError(
                    f"{point.value} cannot be loaded: {type(error).__name__}: {error}"
                ) from error
            if not (inspect.isclass(found) and issubclass(found, base)):
                raise ValueError(f"{point.value} is not a subclass of {base.__name__}")
        else:
            raise ValueError(f'there is no {group[:-1]} "{name}"; {suggest(name, self._names(group))}')
        if inspect.isabstract(found):
            missing = ", ".join(sorted(getattr(found, "__abstractmethods__", ())))
            raise ValueError(f'the {group[:-1]} "{name}" lacks the methods {missing}')
        return found
