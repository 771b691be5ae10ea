"""A home-made switch, divider or logger, driven by the commands that the station file gives."""

import re
from collections.abc import Mapping
from functools import cache

from ...config import template as described
from ...config.instruments import InstrumentSettings
from ...config.quantities import convert, format_quantity
from ...config.template import RATIOS, ROOM_UNITS, fill, pieces, slots
from ..base import Clock, Driver, Identity, Link
from ..faults import BadReply, InstrumentFault, WrongInstrument
from ..roles import Conditions, Injection, Reading, RoomLogger, Switch
from ..room_ranges import plausible
from .unrated import unrated_refusal

_LONGEST_REPLY = 256
_FIELDS = {"text": "[^\x00-\x1f]*", "serial": "(?P<serial>[!-~]+)"}
_NUMBER = r"[-+]?(?:[0-9]{1,12}(?:\.[0-9]{1,15})?|\.[0-9]{1,15})(?:[eE][-+]?[0-9]{1,2})?"


@cache
def _pattern(reply: str) -> re.Pattern[str]:
    return re.compile(
        "".join(
            re.escape(piece)
            if isinstance(piece, str)
            else _FIELDS.get(piece.name, f" *(?P<{piece.name}>{_NUMBER})")
            for piece in pieces(reply)
        )
    )


class Template(Driver):
    model = "template"
    evidence = "the station's own description"
    cannot = frozenset({"errors"})
    Settings = described.TemplateWithoutRole
    settings: described.Template

    def __init__(self, name: str, settings: InstrumentSettings, link: Link, clock: Clock) -> None:
        super().__init__(name, settings, link, clock)
        self.command_end, self.reply_end = self.settings.command_end, self.settings.reply_end

    @classmethod
    def for_entry(cls, table: Mapping[str, object]) -> type[Driver]:
        role = str(table.get("role"))
        if role not in _BY_ROLE:
            return Template
        lacks = {key for key in ("identity", "readback") if not table.get(key)}
        return _lacking(role, frozenset(lacks - {"readback"} if role == "logger" else lacks))

    @classmethod
    def roles(cls) -> frozenset[str]:
        return super().roles() or frozenset({"switch", "injection", "room-logger"})

    def identify(self) -> Identity:
        if self.settings.identity is None:
            return Identity("")
        expected = self.settings.identity
        reply = self.ask(expected.ask)
        try:
            return Identity(reply, self.fields(expected.reply, reply).get("serial"))
        except BadReply:
            # Only the same wrong answer twice tells another instrument from a late or damaged reply.
            if not self.drain() and self.ask(expected.ask) == reply:
                cause = f"expected {expected.reply!r}, but it says {reply[:80]!r}"
                raise WrongInstrument(self.name, cause, reply) from None
            raise

    def resynchronise(self) -> None:
        if self.settings.identity:
            super().resynchronise()
            return
        self.reset_link()
        if query := self.any_query():
            # Replies keep their order, so once one has come, any that is still owed follows at once.
            self.ask(query)
        if query or self.settings.acknowledge:
            self.drain()

    def any_query(self) -> str | None:
        return None

    def receive(self, takes: float = 0.0) -> str:
        return super().receive(takes).removesuffix(self.reply_end.rstrip("\r\n")).strip("\r\n")

    def fields(self, pattern: str, reply: str) -> dict[str, str]:
        found = _pattern(pattern).fullmatch(reply) if len(reply) <= _LONGEST_REPLY else None
        if found is None:
            raise BadReply(self.name, f"{reply[:80]!r} does not fit {pattern!r}", reply)
        return found.groupdict()

    def command(self, commands: list[str], regardless: bool = False) -> None:
        """`regardless` is for the safe state: every command is sent, whatever became of the one before."""
        faults: list[InstrumentFault] = []
        for command in commands:
            try:
                self.send(command)
                if (expected := self.settings.acknowledge) and (reply := self.receive()) != expected:
                    raise BadReply(self.name, f"it answers {command!r} with {reply[:80]!r}", reply)
            except InstrumentFault as fault:
                faults.append(fault)
                if not regardless:
                    break
        if faults:
            raise faults[0]
        self.clock.sleep(self.settings.delay)


class TemplateSwitch(Template, Switch):
    Settings = described.SwitchTemplate
    settings: described.SwitchTemplate  # pyright: ignore[reportIncompatibleVariableOverride]
    _route: str | None = None

    def any_query(self) -> str | None:
        return self.settings.readback.ask if self.settings.readback else None

    def prepare(self) -> None:
        self.open()

    def refusal(self, volts: float, amperes: float) -> str | None:
        return unrated_refusal(self.settings, volts, amperes)

    def select(self, route: str) -> None:
        if route not in self.settings.routes:
            raise InstrumentFault(self.name, f'it has no route "{route}"')
        if not self.settings.changeover:
            self.open()
        self.command([str(command) for command in self.settings.routes[route]])
        self._route = route
        self.verify(route)

    def open(self) -> None:
        self.command(self.settings.open, regardless=True)
        self._route = None
        self.verify(None)

    def verify(self, route: str | None) -> None:
        query = self.settings.readback
        if query is None:
            if route != self._route:
                raise InstrumentFault(self.name, f"it was last sent to {self._route or 'open'}")
            return
        expected = query.open if route is None else query.routes[route]
        if (reply := self.ask(query.ask)) != expected:
            fault = InstrumentFault if reply in (query.open, *query.routes.values()) else BadReply
            raise fault(self.name, f"it reads back {reply[:80]!r}, and not {expected!r}", reply)


class TemplateDivider(Template, Injection):
    Settings = described.DividerTemplate
    settings: described.DividerTemplate  # pyright: ignore[reportIncompatibleVariableOverride]

    def any_query(self) -> str | None:
        return self.settings.readback[0].ask if self.settings.readback else None

    def prepare(self) -> None:
        self.standby()

    def injection_range(self) -> tuple[float, float]:
        zero, top = self.settings.zero, 1 - 10.0**-self.settings.decades
        return 0.0, self.settings.supply * (min(zero, top - zero) if zero else top)

    def inject(self, setting: complex, frequency: float) -> tuple[Reading, Reading]:
        most = self.injection_range()[1]
        if not abs(setting) <= most * (1 + 1e-12):
            cause = f"{format_quantity(abs(setting), 'V')} is beyond its {format_quantity(most, 'V')}"
            raise InstrumentFault(self.name, cause)
        return self._set(setting, regardless=False)

    def standby(self) -> None:
        self._set(0j, regardless=True)

    def _set(self, setting: complex, regardless: bool) -> tuple[Reading, Reading]:
        supply, zero, decades = self.settings.supply, self.settings.zero, self.settings.decades
        ratios = {
            name: round(zero + volts / supply, decades) + 0.0  # never "-0.0"
            for name, volts in zip(RATIOS, (setting.real, setting.imag), strict=True)
        }
        commands = [fill(text, lambda slot: f"{ratios[slot.name]:.{decades}f}") for text in self.settings.set]
        self.command(commands, regardless)
        replies: list[str] = []
        for query in self.settings.readback:
            replies.append(reply := self.ask(query.ask))
            for name, text in self.fields(query.reply, reply).items():
                if abs(float(text) - ratios[name]) > 0.5 * 10.0**-decades:
                    raise InstrumentFault(self.name, f"it was set to {ratios[name]}, but reads {text}", reply)
        raw = " ".join(replies or commands)
        return (
            Reading((ratios["in_phase"] - zero) * supply, raw, "injection in-phase"),
            Reading((ratios["quadrature"] - zero) * supply, raw, "injection quadrature"),
        )


class TemplateLogger(Template, RoomLogger):
    Settings = described.LoggerTemplate
    settings: described.LoggerTemplate  # pyright: ignore[reportIncompatibleVariableOverride]

    def any_query(self) -> str | None:
        return self.settings.read[0].ask

    def conditions(self) -> Conditions:
        values: dict[str, float] = {}
        replies: list[str] = []
        for query in self.settings.read:
            replies.append(reply := self.ask(query.ask))
            found = self.fields(query.reply, reply)
            for slot in slots(query.reply):
                if slot.name in ROOM_UNITS:
                    values[slot.name] = convert(float(found[slot.name]), slot.unit, ROOM_UNITS[slot.name])
        temperature, humidity, pressure = map(values.get, ROOM_UNITS)
        return plausible(self.name, Conditions(temperature, humidity, pressure, " ".join(replies)))


_BY_ROLE: dict[str, type[Template]] = {
    "switch": TemplateSwitch,
    "divider": TemplateDivider,
    "logger": TemplateLogger,
}


@cache
def _lacking(role: str, lacks: frozenset[str]) -> type[Driver]:
    """What a box cannot do follows from the keys that its description leaves out."""
    base = _BY_ROLE[role]
    return type(base.__name__, (base,), {"cannot": base.cannot | lacks, "__module__": __name__})
