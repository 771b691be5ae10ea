"""TOML files checked against models, with every mistake reported at once and by line."""

import codecs
import re
import tomllib
from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self, TypeVar, cast, get_args

from pydantic import BaseModel, ConfigDict, ModelWrapValidatorHandler, ValidationError, model_validator
from pydantic_core import ErrorDetails

from .errors import InputError, suggest

LARGEST_TOML = 2_000_000  # bytes
_PASTED = {
    **dict.fromkeys("\u00a0\u202f\u2007", ("a no-break space", "type a plain space")),
    **dict.fromkeys("\u2002\u2003\u2009\u3000", ("a typographic space", "type a plain space")),
    **dict.fromkeys("\u200b\u200e\u2060\u00ad\ufeff", ("an invisible character", "type the line again")),
    **dict.fromkeys("“”„‘’«»″", ("a curly quote", 'type a straight one, "')),
    **dict.fromkeys("‐‑–—−", ("a dash", "type a plain hyphen, -")),
}
Key = Sequence[str | int]
M = TypeVar("M", bound=BaseModel)


class Model(BaseModel):
    """A table in a file: no unknown keys, and no conversion that could change a meaning, as of true to 1."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="wrap")
    @classmethod
    def _as_meant(cls, data: Any, validate: ModelWrapValidatorHandler[Self]) -> Self:
        """Such as nplc = "10", or a choice in capitals."""
        try:
            return validate(data)
        except ValidationError as error:
            mended = data
            for details in error.errors():
                if (meant := _meant(details)) is not None:
                    mended = _replaced(mended, details["loc"], details["input"], meant)
            if mended is data:
                raise
        return validate(mended)


def spelled(word: str, choices: Iterable[str]) -> str:
    """The one choice that `word` is in another letter case, or else `word`. But mV is never MV, nor u U."""
    same = [choice for choice in choices if choice.casefold() == word.casefold()]
    telling = re.fullmatch(r"[uU]|[mM](?i:V|A|Hz|F)", word)
    return same[0] if len(same) == 1 and not (telling and same[0][0] != word[0]) else word


def _meant(details: ErrorDetails) -> object:
    """What a text of the wrong type plainly stands for, if anything."""
    kind, text = details["type"], details["input"]
    if not isinstance(text, str):
        return None
    text = text.strip()
    if kind in ("int_type", "literal_error") and re.fullmatch(r"[-+]?[0-9]{1,18}", text):
        return int(text)
    if kind == "float_type" and re.fullmatch(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,3})?", text):
        return float(text)
    if kind == "bool_type":
        return {"true": True, "yes": True, "false": False, "no": False}.get(text.lower())
    if kind == "literal_error":
        choices: list[str] = re.findall("'([^']*)'", details.get("ctx", {}).get("expected", ""))
        return meant if (meant := spelled(text, choices)) in choices else None
    return None


def _replaced(data: Any, place: Key, old: object, new: object) -> Any:
    """A copy with `new` at that place, or `data` itself if `old` is not there."""
    if not place:
        return new if data == old else data
    key, inner = place[0], data
    if (isinstance(data, dict) and key in data) or (
        isinstance(data, list) and isinstance(key, int) and key < len(inner)
    ):
        if (part := _replaced(inner[key], place[1:], old, new)) is not inner[key]:
            inner = inner.copy()
            inner[key] = part
        return inner
    return _replaced(inner, place[1:], old, new)  # the key names a branch of a union


def _pasted(text: str) -> str:
    """Names the first character that a word processor puts in, and that looks like a plain one."""
    for character in text:
        if character in _PASTED:
            what, mend = _PASTED[character]
            return f"{what} (U+{ord(character):04X}), as if pasted from a document; {mend}"
    return ""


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


_understood: ContextVar[Mapping[tuple[Path, str], Model] | None] = ContextVar("understood", default=None)


@contextmanager
def as_understood(documents: Mapping[tuple[Path, str], Model]) -> Generator[None]:
    """Inside the block, these certificates (by file and standard) and budgets are not read again.

    A resumed run goes on with them as it understood them: a later release may be stricter, and nobody can
    mend a file inside an archive.
    """
    token = _understood.set(documents)
    try:
        yield
    finally:
        _understood.reset(token)


def understood(model: type[M], path: Path, standard: str = "") -> M | None:
    found = (_understood.get() or {}).get((path, standard))
    return found if isinstance(found, model) else None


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
            elif at := re.search(r"at line ([0-9]+), column ([0-9]+)", str(error)):
                line, column = text.split("\n")[int(at[1]) - 1], int(at[2]) - 1
                # The parser stops at the character, or at the end of a string that it should have closed.
                found = _pasted(line[column : column + 1]) or _pasted(re.sub(r'"[^"]*"|#.*', "", line))
                mend = f"; this line holds {found}" if found else ""
            elif found := _pasted(text.rstrip().rpartition("\n")[2]):
                mend = f"; the last line holds {found}"
            raise InputError(f"{path}: not valid TOML: {error}{mend}") from None

    def problem(self, key: Key, cause: str) -> str:
        """A message like `campaign.toml, line 9, measure[1].level: cause`. Lists count from 1."""
        line = self._line(key)
        written = self.text.split("\n")[line - 1] if line else ""
        for text in re.findall(r'"([^"]*)"', written):
            # Only in a text that the cause quotes: a title may hold what it likes, and a quantity its spaces.
            quoted = f'"{text}"' in cause or repr(text) in cause
            if quoted and (found := _pasted(text)) and not re.match(r"[-+−]?[0-9]", text):
                cause += f" (it holds {found})"
                break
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


def texts_in(written: object) -> Iterator[str]:
    """Every text among the values of a table, at any depth."""
    if isinstance(written, str):
        yield written
    elif isinstance(written, dict | list):
        inner = cast(Any, written)
        for each in inner.values() if isinstance(written, dict) else inner:
            yield from texts_in(each)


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
