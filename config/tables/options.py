"""The settings that settle what a table leaves open."""

import re
from datetime import UTC, timedelta, timezone, tzinfo
from typing import Literal
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator

from ..tomlfile import Model

_LINES = r" *([0-9]{1,9})(?: *- *([0-9]{1,9}))? *"
_OFFSET = re.compile(r"(?:GMT|UTC)? ?([-+−])([01]?[0-9])(?::?([0-5][0-9]))?", re.IGNORECASE)


def time_zone(name: str) -> tzinfo:
    """From "UTC", "+01:00", "GMT-07:00" or "Europe/Berlin". Raises ValueError."""
    if name.upper() in ("Z", "UTC", "GMT"):
        return UTC
    if offset := _OFFSET.fullmatch(name):
        size = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(size if offset[1] == "+" else -size)
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f'"{name}" is not a time zone; write it like "Europe/Berlin" or "+01:00"') from None


def setting(key: str, *values: str) -> str:
    """How a message names a setting, which is a key in a TOML file and a flag on the command line."""
    choices = " or ".join(f'"{value}"' for value in values)
    return f"set {key} to {choices} (under [tables] in TOML, or with --{key.replace('_', '-')})"


class TableOptions(Model):
    """Each is needed only when a file does not show it. In a TOML file they stand under [tables]."""

    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    date_format: str | None = None  # as for strptime, for a layout that is not recognised
    timezone: str | None = None  # of times that state none; UTC otherwise
    decimal: Literal[".", ","] | None = None
    delimiter: str | None = None  # one character, "tab" or "space"
    encoding: str | None = None
    sheet: str | None = None
    skip: int = Field(default=0, ge=0)  # lines above the header that are not searched for it
    ignore_columns: list[str] = Field(default_factory=list[str])  # read as if they were not there
    ignore_lines: str | None = None  # likewise, as in "4, 120-135"

    @field_validator("ignore_lines", mode="before")
    @classmethod
    def _are_lines(cls, written: object) -> str | None:
        text = None if written is None else str(written).strip("[]")  # TOML may give a number, or a list
        if text is not None and not re.fullmatch(rf"{_LINES}(,{_LINES})*", text):
            raise ValueError(f'write the lines like "4, 120-135", not "{text[:60]}"')
        return text

    @property
    def ignored_lines(self) -> list[range]:
        spans: list[tuple[str, str]] = re.findall(_LINES, self.ignore_lines or "")
        return [range(int(first), int(last or first) + 1) for first, last in spans]

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        if name is not None:
            time_zone(name)
        return name

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            "a".encode("utf-8" if name is None else name)
        except (LookupError, ValueError):
            raise ValueError(f'"{name}" is not an encoding; write it like "cp1250" or "utf-8"') from None
        return name

    @field_validator("delimiter")
    @classmethod
    def _one_character(cls, written: str | None) -> str | None:
        if written is None:
            return None
        delimiter = {"tab": "\t", "\\t": "\t", "space": " "}.get(written, written)
        if len(delimiter) != 1 or delimiter in '"\r\n' or delimiter.isalnum():
            raise ValueError(
                f'a delimiter is one character such as ";", or "tab" or "space", not "{written}"'
            )
        return delimiter
