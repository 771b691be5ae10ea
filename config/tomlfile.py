"""TOML files checked against models, with every mistake reported at once and by line."""

import codecs
import re
import tomllib
from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, ValidationError
from pydantic_core import ErrorDetails

from .errors import InputError, suggest

LARGEST_TOML = 2_000_000  # bytes
Key = Sequence[str | int]
M = TypeVar("M", bound=BaseModel)


class Model(BaseModel):
    """A table in a file: no unknown keys, and no quiet conversion of "5" or true to a number."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True)


_files_read: ContextVar[dict[Path, bytes]] = ContextVar("files_read")
_files_stored: ContextVar[Mapping[str, bytes] | None] = ContextVar("files_stored", default=None)


@contextmanager
def files_read(stored: Mapping[str, bytes] | None = None) -> Generator[dict[Path, bytes]]:
    """Collect every file that is read inside the block, so that an archive keeps the very bytes used.

    With `stored`, an archive's files by their POSIX path, those are read and the disk is not.
    """
    files: dict[Path, bytes] = {}
    collecting, replaying = _files_read.set(files), _files_stored.set(stored)
    try:
        yield files
    finally:
        _files_read.reset(collecting)
        _files_stored.reset(replaying)


def read_bytes(path: Path, largest: int) -> bytes:
    """A file's content, or an InputError if it is missing, unreadable or above `largest` bytes."""
    if (stored := _files_stored.get()) is not None:
        if path.as_posix() not in stored:
            raise InputError(f"{path}: the archive holds no such file")
        return stored[path.as_posix()]
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: this is not a file")
        if path.stat().st_size > largest:
            raise InputError(f"{path}: larger than the limit of {largest / 1e6:g} MB")
        content = path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    _files_read.get({})[path] = content
    return content


def _decode(content: bytes, path: Path) -> str:
    utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return content.decode("utf-16" if utf16 else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: not UTF-8 text; save the file as UTF-8") from None


@dataclass(frozen=True)
class TomlFile:
    """A parsed file that can say on which line a key stands."""

    path: Path
    text: str
    data: dict[str, Any]

    @classmethod
    def read(cls, path: Path) -> "TomlFile":
        return cls.parse(read_bytes(path, LARGEST_TOML), path)

    @classmethod
    def parse(cls, content: bytes, path: Path) -> "TomlFile":
        text = _decode(content, path)
        try:
            return cls(path, text, tomllib.loads(text))
        except (ValueError, RecursionError) as error:
            mend = ""
            if re.search(r"escape|hex value|Unescaped", str(error)):
                mend = "; write a Windows path in 'single quotes'"
            raise InputError(f"{path}: not valid TOML: {error}{mend}") from None

    def problem(self, key: Key, cause: str) -> str:
        """A message like `campaign.toml, line 9, measure[1].level: cause`. Lists count from 1."""
        line = self._line(key)
        name = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in key)
        place = [str(self.path), f"line {line}" if line else "", name.removeprefix(".")]
        return f"{', '.join(filter(None, place))}: {cause}"

    def validate(self, model: type[M], key: Key = (), data: object = None, context: object = None) -> M:
        """The table at `key`, or `data` standing for it, as a model. Raises InputError."""
        if data is None:
            table: Any = self.data
            for part in key:
                table = table[part]
            data = table
        try:
            return model.model_validate(data, context=context)
        except ValidationError as error:
            raise InputError(*self.problems(model, error, key)) from None

    def problems(self, model: type[BaseModel], error: ValidationError, key: Key = ()) -> list[str]:
        found: list[str] = []
        for details in error.errors():
            # Pydantic names the branch of a union in the location; that is no key of the file.
            place = [part for part in details["loc"] if not _is_branch(part)]
            found.append(self.problem([*key, *place], _cause(model, place, details)))
        return found

    def _line(self, key: Key) -> int | None:
        lines = dict(self._keys())
        return next((lines[at] for n in range(len(key), 0, -1) if (at := tuple(key[:n])) in lines), None)

    def _keys(self) -> Iterator[tuple[tuple[str | int, ...], int]]:
        table: list[str | int] = []
        counts: dict[tuple[str | int, ...], int] = {}
        for number, line in enumerate(self.text.split("\n"), 1):
            if header := re.match(r"\s*(\[\[?)([^\[\]=]+)\]\]?\s*(#|$)", line):
                table, parts = [], _parts(header[2])
                for depth, part in enumerate(parts, 1):
                    table.append(part)
                    if header[1] == "[[" and depth == len(parts):
                        counts[tuple(table)] = counts.get(tuple(table), -1) + 1
                    if tuple(table) in counts:
                        table.append(counts[tuple(table)])
                yield tuple(table), number
            elif entry := re.match(r"([^=#\[{]+)=", line):
                yield (*table, *_parts(entry[1])), number


def load_toml(path: Path, model: type[M]) -> M:
    """Read a whole file as one model. Raises InputError with every mistake."""
    return TomlFile.read(path).validate(model)


def _parts(dotted: str) -> list[str]:
    return [part.strip("\"'") for part in re.findall(r"\"[^\"]*\"|'[^']*'|[^.\s]+", dotted)]


def _is_branch(part: str | int) -> bool:
    return isinstance(part, str) and ("[" in part or part in ("str", "int", "float", "bool"))


def _models_in(annotation: object) -> Iterator[type[BaseModel]]:
    if arguments := get_args(annotation):
        for argument in arguments:
            yield from _models_in(argument)
    elif isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation


def _fields(models: Sequence[type[BaseModel]]) -> Mapping[str, object]:
    return {
        field.alias or name: field.annotation
        for model in models
        for name, field in model.model_fields.items()
    }


def _cause(model: type[BaseModel], place: Key, details: ErrorDetails) -> str:
    kind = details["type"]
    if kind == "extra_forbidden":
        models = [model]
        for part in place[:-1]:
            if isinstance(part, str) and part in (fields := _fields(models)):
                models = list(_models_in(fields[part])) or models
        return f"unknown key; {suggest(str(place[-1]), _fields(models))}"
    if kind == "missing":
        return "this key is required"
    if kind == "value_error":
        return details["msg"].removeprefix("Value error, ")
    if kind in ("model_type", "dict_type"):
        return f"should be a table, like {{ key = value }}, not {details['input']!r:.60}"
    return f"{details['msg'].removeprefix('Input ')}, not {details['input']!r:.60}"
