"""A home-made box, described in the station file. Its driver and its simulator both work from this.

Commands and replies are plain text with {fields}. Nothing in them is a regular expression or code.
"""

import re
from collections.abc import Callable
from functools import cache
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import AfterValidator, ConfigDict, Field, model_validator

from .errors import suggest
from .instruments import InstrumentSettings, SwitchSettings
from .quantities import Seconds, Volts, convert
from .tomlfile import Model

ROOM_UNITS = {"temperature": "°C", "humidity": "%", "pressure": "Pa"}
RATIOS = ("in_phase", "quadrature")
_LONGEST = 200
_MOST_FREE = 3  # of {text}; more would make a mismatch slow to find


class Slot(NamedTuple):
    """{temperature °C} has a name and a unit."""

    name: str
    unit: str = ""


@cache
def pieces(text: str) -> tuple[str | Slot, ...]:
    """Literal text and fields, in order. {{ and }} are braces."""
    found: list[str | Slot] = []
    for piece in re.findall(r"\{\{|\}\}|\{[^{}]*\}|[^{}]+|.", text):
        if piece in ("{", "}"):
            raise ValueError(f'"{text}" has a lone brace; write a real one twice')
        if piece in ("{{", "}}"):
            found.append(piece[0])
        elif piece[0] == "{":
            name, _, unit = piece[1:-1].strip().partition(" ")
            found.append(Slot(name, unit.strip()))
        else:
            found.append(piece)
    return tuple(found)


def slots(*texts: str) -> list[Slot]:
    return [piece for text in texts for piece in pieces(text) if isinstance(piece, Slot)]


def fill(text: str, value: Callable[[Slot], str]) -> str:
    return "".join(value(piece) if isinstance(piece, Slot) else piece for piece in pieces(text))


def _bytes(text: str) -> str:
    for character in text:
        if ord(character) > 255:
            raise ValueError(f'"{character}" is not one byte; write each byte as in "\\u00CE"')
    return text


def _with_fields(*names: str) -> AfterValidator:
    def check(text: str) -> str:
        found = pieces(text)
        for before, piece in zip(("", *found), found, strict=False):
            if isinstance(piece, str):
                _bytes(piece)
            elif piece.name not in names:
                raise ValueError(f"{{{piece.name}}} is no field here; {suggest(piece.name, names)}")
            elif isinstance(before, Slot) or (re.search(r"[0-9]$", before) and piece.name in ROOM_UNITS):
                raise ValueError(
                    f"nothing shows where {{{piece.name}}} begins; it needs a separator before it"
                )
            elif piece.name in ROOM_UNITS:
                if not piece.unit:
                    raise ValueError(f"give the unit, like {{{piece.name} {ROOM_UNITS[piece.name]}}}")
                convert(1.0, piece.unit, ROOM_UNITS[piece.name])
            elif piece.unit:
                raise ValueError(f"{{{piece.name}}} takes no unit")
        if slots(text).count(Slot("text")) > _MOST_FREE:
            raise ValueError(f"{{text}} may stand {_MOST_FREE} times at most")
        return text

    return AfterValidator(check)


def _each_once(found: list[Slot], names: tuple[str, ...], key: str, needed: bool) -> None:
    for name in names:
        count = [slot.name for slot in found].count(name)
        if count > 1 or (needed and not count):
            raise ValueError(f"`{key}` must have {{{name}}} once, and has it {count} times")


_Text = Annotated[str, Field(min_length=1, max_length=_LONGEST)]
Command = Annotated[_Text, AfterValidator(_bytes)]


class IdentityQuery(Model):
    ask: Command
    reply: Annotated[_Text, _with_fields("serial", "text")]


class Template(InstrumentSettings):
    role: Literal["switch", "divider", "logger"]
    command_end: Annotated[str, Field(max_length=4), AfterValidator(_bytes)] = "\n"
    reply_end: Annotated[str, Field(min_length=1, max_length=4), AfterValidator(_bytes)] = "\n"
    identity: IdentityQuery | None = None
    acknowledge: Command | None = None  # its reply to every command that is not a query
    delay: Annotated[Seconds, Field(ge=0, le=60)] = 0.02  # for relays, after a change

    def commands(self) -> list[str]:
        return [self.identity.ask] if self.identity else []

    @model_validator(mode="after")
    def _one_message_each(self) -> Self:
        for command in self.commands():
            if self.command_end and self.command_end in command:
                raise ValueError(f"{command!r} holds `command_end`; list each command by itself, without it")
        _each_once(slots(self.identity.reply) if self.identity else [], ("serial",), "identity", False)
        return self


class TemplateWithoutRole(Template):
    """Which other keys are right depends on the role, so they are not judged until there is one."""

    model_config = ConfigDict(extra="ignore")


class RouteQuery(Model):
    ask: Command
    open: Command  # the reply with no route made
    routes: dict[str, Command]


class SwitchTemplate(Template, SwitchSettings):
    """`routes` lists the commands that make each route."""

    open: Annotated[list[Command], Field(min_length=1)]
    changeover: bool = False  # the box itself breaks one route before it makes another
    readback: RouteQuery | None = None

    def commands(self) -> list[str]:
        making = [str(command) for commands in self.routes.values() for command in commands]
        return [*super().commands(), *self.open, *making, *([self.readback.ask] if self.readback else [])]

    @model_validator(mode="after")
    def _routes_are_commands(self) -> Self:
        for name, commands in self.routes.items():
            for command in commands:
                if not isinstance(command, str) or not 0 < len(_bytes(command)) <= _LONGEST:
                    raise ValueError(
                        f'the route "{name}" must list commands: ["RELAY 1"], or ["\\u0004"] for a raw byte'
                    )
            if set(commands) <= set(self.open):
                raise ValueError(f'`open` would make the route "{name}"')
        if self.readback:
            if self.readback.routes.keys() != self.routes.keys():
                raise ValueError(
                    f"`readback.routes` must give the reply for each of {', '.join(self.routes)}"
                )
            if len({self.readback.open, *self.readback.routes.values()}) <= len(self.routes):
                raise ValueError("`readback` must have a different reply for each route, and for `open`")
        return self


class RatioQuery(Model):
    ask: Command
    reply: Annotated[_Text, _with_fields(*RATIOS, "text")]


class DividerTemplate(Template):
    """A pair of programmable dividers, in phase and in quadrature, which balance a bridge."""

    supply: Annotated[Volts, Field(gt=0)]  # rms, across each divider
    decades: Annotated[int, Field(ge=1, le=9)]
    # The ratio that injects nothing. At 0 ratios are signed, from -1 to 1; otherwise they run from 0 to 1.
    zero: Annotated[float, Field(ge=0, lt=1)] = 0.0
    set: Annotated[list[Annotated[_Text, _with_fields(*RATIOS)]], Field(min_length=1)]
    readback: list[RatioQuery] = Field(default_factory=list[RatioQuery])

    def commands(self) -> list[str]:
        return [*super().commands(), *self.set, *(query.ask for query in self.readback)]

    @model_validator(mode="after")
    def _both_ratios(self) -> Self:
        _each_once(slots(*self.set), RATIOS, "set", True)
        _each_once(slots(*(query.reply for query in self.readback)), RATIOS, "readback", bool(self.readback))
        if round(self.zero, self.decades) != self.zero:
            raise ValueError(f"`zero` cannot be set with {self.decades} decades")
        return self


class RoomQuery(Model):
    ask: Command
    reply: Annotated[_Text, _with_fields(*ROOM_UNITS, "text")]


class LoggerTemplate(Template):
    read: Annotated[list[RoomQuery], Field(min_length=1)]

    def commands(self) -> list[str]:
        return [*super().commands(), *(query.ask for query in self.read)]

    @model_validator(mode="after")
    def _reads_something(self) -> Self:
        found = slots(*(query.reply for query in self.read))
        _each_once(found, tuple(ROOM_UNITS), "read", False)
        if not any(slot.name in ROOM_UNITS for slot in found):
            raise ValueError("`read` has no quantity; write one like {temperature °C} in a reply")
        return self


TEMPLATES: dict[str, type[Template]] = {
    "switch": SwitchTemplate,
    "divider": DividerTemplate,
    "logger": LoggerTemplate,
}
