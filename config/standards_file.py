"""One file of standards that several stations share, and a station file joined with it."""

from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import Any, cast

from pydantic import Field, SerializeAsAny

from .errors import InputError
from .standards import Standard
from .tables.reader import TableOptions
from .tomlfile import Key, Model, TomlFile

KEY = "standards_file"


class StandardsFile(Model):
    tables: TableOptions | None = None  # how to read its certificates, at every station alike
    standards: dict[str, SerializeAsAny[Standard]] = Field(default_factory=dict[str, Standard])


def entries_of(file: TomlFile) -> dict[str, dict[str, Any]]:
    """The tables under `standards`, unchecked. Raises InputError for what is no table."""

    def table(written: object, *key: str) -> dict[str, Any]:
        if not isinstance(written, dict):
            mend = f'; a file of standards is named like {KEY} = "standards.toml"' * (key == ("standards",))
            raise InputError(file.problem(key, f"should be a table, not {written!r:.60}{mend}"))
        return dict(cast(dict[str, Any], written))

    listed = table(file.data.get("standards", {}), "standards")
    return {name: table(written, "standards", name) for name, written in listed.items()}


@dataclass(frozen=True)
class JoinedStation(TomlFile):
    """`data` holds the standards of both files, and a mistake is placed in the file that has it."""

    own: TomlFile
    shared: TomlFile
    tables: TableOptions | None

    def shares(self, standard: str, key: str | int | None = None) -> bool:
        """Whether that standard, or that key of it, is the shared file's."""
        own, shared = (each.data.get("standards", {}) for each in (self.own, self.shared))
        return standard in shared and key not in own.get(standard, {})

    def problem(self, key: Key, cause: str) -> str:
        shared = len(key) > 1 and key[0] == "standards" and self.shares(str(key[1]), *key[2:3])
        return (self.shared if shared else self.own).problem(key, cause)


def read_station_file(path: Path) -> TomlFile:
    """With the standards of its `standards_file`, to which it may add keys. Raises InputError."""
    own = TomlFile.read(path)
    if not isinstance(named := own.data.get(KEY), str):
        return own
    try:
        shared = TomlFile.read(path.parent / named)
    except InputError as error:
        raise InputError(*(own.problem((KEY,), problem) for problem in error.problems)) from None
    standards, problems = entries_of(shared), list[str]()
    tables = shared.validate(StandardsFile, data={**shared.data, "standards": {}}).tables
    for table in standards.values():
        if isinstance(certificate := table.get("certificate"), str) and certificate:
            table["certificate"] = (PurePath(named).parent / certificate).as_posix()
    local = entries_of(own)
    for name, table in local.items():
        # Two ratings for one converter would leave it open which of them protects it.
        twice = [key for key in table if key in standards.get(name, ())]
        cause = f"{shared.path} gives this too; keep it in one file, or give another standard another name"
        problems += [own.problem(("standards", name, key), cause) for key in twice]
        standards[name] = standards.get(name, {}) | table
    if problems:
        raise InputError(*problems)
    instruments: object = own.data.get("instruments")
    present = list(cast(dict[str, Any], instruments)) if isinstance(instruments, dict) else []
    here = {  # a meter that is a standard is of use only where it is an instrument too
        name: table
        for name, table in standards.items()
        if name in local or not is_meter(table) or table.get("instrument") in present
    }
    return JoinedStation(own.path, own.text, own.data | {"standards": here}, own, shared, tables)


def is_meter(table: dict[str, Any]) -> bool:
    return str(table.get("kind")).casefold() == "acdc-meter"
