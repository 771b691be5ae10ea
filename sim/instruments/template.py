"""A home-made box that behaves as its description in the station file says."""

import cmath
import math
import re
from collections import deque
from collections.abc import Callable
from functools import partial

from ...config.quantities import convert
from ...config.template import (
    RATIOS,
    ROOM_UNITS,
    TEMPLATES,
    DividerTemplate,
    LoggerTemplate,
    Slot,
    SwitchTemplate,
    fill,
    pieces,
)
from ..bench import Bench, Drive
from ..instrument import Instrument
from ..traits import SwitchTraits

Handler = Callable[[re.Match[str]], str | None]


class Template(Instrument):
    model = "template"
    Traits = SwitchTraits

    def __init__(self, name: str, bench: Bench) -> None:
        super().__init__(name, bench)
        # Settings that come from an archive are plain tables.
        box = self._box = TEMPLATES[self.settings.role].model_validate(self.settings.model_dump(mode="json"))
        self.reply_end = box.reply_end
        self._known: dict[str, Handler] = {}
        self._history: deque[str] = deque(maxlen=256)
        if box.identity:
            self._answers(box.identity.ask, box.identity.reply)
        if isinstance(box, SwitchTemplate):
            for command in (*box.open, *(command for route in box.routes.values() for command in route)):
                self._known[re.escape(str(command))] = partial(self._switch, box)
            if box.readback:
                self._known[re.escape(box.readback.ask)] = partial(self._route, box)
        elif isinstance(box, DividerTemplate):
            ratio = rf"-?[01]\.\d{{{box.decades}}}"
            for command in box.set:
                parts = (
                    f"(?P<{p.name}>{ratio})" if isinstance(p, Slot) else re.escape(p) for p in pieces(command)
                )
                self._known["".join(parts)] = self._divide
            for query in box.readback:
                self._answers(query.ask, query.reply)
        elif isinstance(box, LoggerTemplate):
            for query in box.read:
                self._answers(query.ask, query.reply)
        self.reset()

    def reset(self) -> None:
        self._history.clear()
        if isinstance(self._box, SwitchTemplate):
            self.bench.route(self.name, frozenset())
        elif isinstance(self._box, DividerTemplate):
            self._ratios = dict.fromkeys(RATIOS, self._box.zero)
            self._inject(self._box)

    def receive(self, data: bytes) -> None:
        text = (self._partial + data).decode("latin-1")
        if end := self._box.command_end:
            *messages, text = text.split(end)
            self._partial = text.encode("latin-1")
            for message in messages:
                self.execute(message)
            return
        # With no line end, a command is over when it has been recognised.
        while text:
            length = max(
                (found.end() for known in self._known if (found := re.match(known, text))), default=1
            )
            self.execute(text[:length])
            text = text[length:]

    def execute(self, message: str) -> None:
        for known, handler in self._known.items():
            if found := re.fullmatch(known, message):
                if (answer := handler(found) or self._box.acknowledge) is not None:
                    self.reply(answer)
                return

    def _answers(self, ask: str, reply: str) -> None:
        self._known[re.escape(ask)] = lambda _: fill(reply, self._field)

    def _field(self, slot: Slot) -> str:
        if slot.name in ROOM_UNITS:
            value = getattr(self.bench.room, slot.name)(self.clock.now())
            # The unit's scale and zero, found through the conversion that goes the other way.
            zero, one = (convert(mark, slot.unit, ROOM_UNITS[slot.name]) for mark in (0.0, 1.0))
            return f"{(value - zero) / (one - zero):#.7g}"
        if isinstance(self._box, DividerTemplate) and slot.name in RATIOS:
            return f"{self._ratios[slot.name]:.{self._box.decades}f}"
        return self.serial if slot.name == "serial" else "simulated"

    def _switch(self, box: SwitchTemplate, command: re.Match[str]) -> None:
        self._history.append(command[0])
        history, made = list(self._history), self.bench.contacts[self.name].told
        if history[-len(box.open) :] == box.open:
            made = frozenset[str]()
        for route, commands in box.routes.items():
            if history[-len(commands) :] == commands:
                made = frozenset({route}) if box.changeover else made | {route}
        if made != self.bench.contacts[self.name].told:
            self.bench.route(self.name, made)

    def _route(self, box: SwitchTemplate, _: re.Match[str]) -> str:
        assert box.readback
        replies = [box.readback.routes[route] for route in sorted(self.bench.contacts[self.name].told)]
        return "+".join(replies) or box.readback.open

    def _divide(self, command: re.Match[str]) -> None:
        assert isinstance(self._box, DividerTemplate)
        self._ratios |= {name: float(text) for name, text in command.groupdict().items()}
        self._inject(self._box)

    def _inject(self, box: DividerTemplate) -> None:
        in_phase, quadrature = (self._ratios[name] - box.zero for name in RATIOS)
        volts, angle = cmath.polar(box.supply * complex(in_phase, quadrature))
        # It has no frequency of its own: the bridge's source supplies it.
        self.bench.drive(self.name, Drive(on=volts > 0, amplitude=volts, phase=math.degrees(angle)))
