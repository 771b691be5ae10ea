"""Faults on request: the bench file's [[faults]], and the port at which an instrument suffers them."""

import re
from bisect import insort
from collections import deque
from collections.abc import Callable, Mapping
from functools import partial
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from ..config.errors import InputError, suggest
from ..config.quantities import Hertz, Ratio, Seconds, VoltsOrAmperes
from ..config.standards import Impedance
from ..config.tomlfile import Model
from .bench import Bench
from .clock import VirtualClock
from .instrument import Instrument
from .mishaps import GainError
from .traits import Duration

Kind = Literal[
    "timeout", "late-reply", "split-reply", "garbled", "dropped", "dead", "power-cycle", "swapped",
    "overload", "trip", "local", "clock-step", "stuck", "frozen", "floating", "reversed", "gain",
]  # fmt: skip
Damage = Literal["noise", "start-lost", "end-lost", "spliced"]
_DAMAGES: tuple[Damage, ...] = ("noise", "start-lost", "end-lost", "spliced")
_ON_REPLIES = ("timeout", "late-reply", "split-reply", "garbled")
_MISHAPS = ("stuck", "frozen", "floating", "reversed", "gain")  # which no reply betrays


class Fault(Model):
    kind: Kind
    instrument: str | None = None
    standard: str | None = None  # a capacitor or resistor whose own lead floats
    after: Duration | None = None  # from the start of the bench
    message: Annotated[int, Field(ge=1)] | None = None  # as the instrument's nth message arrives
    containing: Annotated[str, Field(min_length=1)] | None = None  # count only messages with this text
    replies: Annotated[int, Field(ge=1, le=100_000)] = 1  # how many in a row are lost, late or garbled
    lasts: Annotated[Seconds, Field(gt=0)] | None = None  # a reply's delay, or how long a state lasts
    damage: Damage | None = None  # by default drawn
    serial: str | None = None  # of the instrument that is swapped in
    by: Seconds | None = None  # the step of the UTC clock
    on: str | None = None  # the route on which contacts stick; by default, wherever they are
    error: Annotated[Ratio, Field(gt=-1, le=10)] | None = None  # of a source's gain
    from_frequency: Annotated[Hertz, Field(ge=0)] = 0.0
    from_setting: VoltsOrAmperes | None = None

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if (self.after is None) == (self.message is None):
            raise ValueError('say when: give either `after = "10 min"` or `message = 25`')
        if self.containing and self.message is None:
            raise ValueError("`containing` chooses the messages that `message` counts; give both")
        if self.instrument is None and (self.message or not (self.kind == "clock-step" or self.standard)):
            raise ValueError("name the `instrument`")
        if self.kind == "clock-step" and self.by is None:
            raise ValueError('give the step, like `by = "-1 h"`')
        if self.kind == "gain" and self.error is None:
            raise ValueError('give the error, like `error = "13 %"`')
        for key, kinds in {
            "replies": _ON_REPLIES,
            "lasts": ("late-reply", "split-reply", "dead", *_MISHAPS),
            "damage": ("garbled",),
            "serial": ("swapped",),
            "by": ("clock-step",),
            "on": ("stuck",),
            "standard": ("floating",),
            "error": ("gain",),
            "from_frequency": ("gain",),
            "from_setting": ("gain",),
        }.items():
            if key in self.model_fields_set and self.kind not in kinds:
                raise ValueError(f"`{key}` belongs only to the kind {' or '.join(kinds)}")
        return self


class Struck(NamedTuple):
    time: float
    fault: Fault
    effective: bool  # false for a fault that means nothing to that instrument, such as a meter's trip


class Port:
    """An instrument's connector. Virtual wires and served ones both end here, and so fail alike."""

    def __init__(self, instrument: Instrument) -> None:
        self.instrument, self.clock = instrument, instrument.clock
        self.interface: str = instrument.settings.interface
        self.dropped = False  # the present connection is lost; a new one will work
        self.watch: Callable[[bytes], None] | None = None  # sees each message before the instrument does
        self._dead_until = float("-inf")
        self._armed: deque[Fault] = deque()
        self._held: deque[tuple[float, bytes]] = deque()
        self._random = instrument.bench.random("faults", instrument.name)
        ends = re.escape(instrument.command_ends or b"\n")
        self._messages = re.compile(b"[^" + ends + b"]+[" + ends + b"]*|[" + ends + b"]+").findall

    @property
    def dead(self) -> bool:
        return self.clock.now() < self._dead_until

    def receive(self, data: bytes) -> None:
        for message in self._messages(data) if self.watch else (data,):
            if self.watch and message.strip(b"\r\n"):
                self.watch(message)
            if not (self.dropped or self.dead):
                self.instrument.receive(message)

    def next_reply(self) -> float | None:
        return self._held[0][0] if self._held else self.instrument.next_reply()

    def take(self) -> bytes | None:
        """The next bytes that are ready to leave."""
        while not self._held:
            data = self.instrument.take()
            if data is None:
                return None
            if self.dropped or self.dead:
                continue
            if not self._armed:
                return data
            self._spoil(data, self._armed.popleft())
        return self._held.popleft()[1] if self._held[0][0] <= self.clock.now() + 1e-9 else None

    def reconnect(self) -> None:
        """A new connection or a device clear. A serial instrument notices neither, and replies on."""
        self.dropped = False
        if self.interface != "serial" and not self.dead:
            self._held.clear()
            self.instrument.clear()

    def suffer(self, fault: Fault) -> bool:
        if fault.kind in _ON_REPLIES:
            self._armed.extend([fault] * fault.replies)
        elif fault.kind == "dropped":
            self.dropped = True
            self._held.clear()
        elif fault.kind == "dead":
            self._dead_until = max(self._dead_until, self.clock.now() + (fault.lasts or float("inf")))
            self._held.clear()
        elif fault.kind in ("power-cycle", "swapped"):
            if fault.kind == "swapped":
                self.instrument.serial = fault.serial or str(self._random.integers(10**6, 10**7))
            self._held.clear()
            self.instrument.power_cycle()
            # Only a socket has a connection to lose. On the others, nothing tells the controller.
            self.dropped |= self.interface == "socket"
        else:
            return self.instrument.inject(fault.kind)
        return True

    def _spoil(self, data: bytes, fault: Fault) -> None:
        now, text = self.clock.now(), data.rstrip(b"\r\n")
        late = now + (fault.lasts or 1.5 * self.instrument.settings.timeout)
        cut = int(self._random.integers(1, max(len(text), 2)))
        if fault.kind == "late-reply":
            self._held.append((late, data))
        elif fault.kind == "split-reply":
            self._held.extend([(now, data[:cut]), (late, data[cut:])])
        elif fault.kind == "garbled":
            damaged = {
                "noise": text[: cut - 1] + bytes([int(self._random.integers(128, 256))]) + text[cut:],
                "start-lost": text[cut:],
                "end-lost": text[: min(cut, len(text) - 1)],
                "spliced": text[:cut] + text,
            }[fault.damage or _DAMAGES[self._random.integers(len(_DAMAGES))]]
            self._held.append((now, damaged + data[len(text) :]))


class Schedule:
    """Strikes each fault when its time or its message has come."""

    def __init__(self, bench: Bench, ports: Mapping[str, Port]) -> None:
        self.clock, self.ports, self._bench = bench.clock, ports, bench
        self.struck: list[Struck] = []
        faults = self._read(bench)
        began = self.clock.now()
        self._timed: list[tuple[float, Callable[[], object]]] = []
        for fault in faults:
            if fault.after is not None:
                self._at(began + fault.after, partial(self.strike, fault))
        for name, port in ports.items():
            if counted := [fault for fault in faults if fault.message and fault.instrument == name]:
                port.watch = self._counter(counted)

    def _at(self, time: float, action: Callable[[], object]) -> None:
        insort(self._timed, (time, action), key=lambda entry: entry[0])
        if isinstance(self.clock, VirtualClock):
            self.clock.alarm(time, self.strike_due)

    def next_due(self) -> float | None:
        return self._timed[0][0] if self._timed else None

    def strike_due(self) -> None:
        while self._timed and self._timed[0][0] <= self.clock.now():
            self._timed.pop(0)[1]()

    def strike(self, fault: Fault) -> None:
        effective = True
        if fault.kind in _MISHAPS:
            self._mishap(fault, True)
            if fault.lasts:
                self._at(self.clock.now() + fault.lasts, partial(self._mishap, fault, False))
        elif fault.kind != "clock-step":
            effective = self.ports[fault.instrument or ""].suffer(fault)
        elif isinstance(self.clock, VirtualClock):
            self.clock.epoch += fault.by or 0.0
        self.struck.append(Struck(self.clock.now(), fault, effective))

    def _mishap(self, fault: Fault, begins: bool) -> None:
        bench, name = self._bench, fault.instrument or ""
        if fault.standard:
            lead = bench.inputs[f"standard {fault.standard}"]
            bench.change(partial(setattr, lead, "fault", "floating" if begins else None))
        elif fault.kind == "stuck":
            bench.contacts[name].sticks, bench.contacts[name].sticks_on = begins, fault.on
        elif fault.kind in ("frozen", "floating", "reversed"):
            bench.inputs[name].fault = fault.kind if begins else None
        else:
            setting = fault.from_setting.value if fault.from_setting else 0.0
            error = GainError(fault.error or 0.0, fault.from_frequency, setting)
            (bench.gain_errors[name].append if begins else bench.gain_errors[name].remove)(error)
        bench.follow_faults(name)

    def _counter(self, faults: list[Fault]) -> Callable[[bytes], None]:
        counts = [0] * len(faults)

        def count(message: bytes) -> None:
            text = message.decode("latin-1").upper()
            for index, fault in enumerate(faults):
                if (fault.containing or "").upper() in text:
                    counts[index] += 1
                    if counts[index] == fault.message:
                        self.strike(fault)

        return count

    def _read(self, bench: Bench) -> list[Fault]:
        faults: list[Fault] = []
        problems: list[str] = []
        for index in range(len(bench.settings.faults)):
            try:
                fault = bench.table(Fault, "faults", index)
            except InputError as error:
                problems += error.problems
                continue
            if fault.instrument is not None and fault.instrument not in self.ports:
                cause = f"the campaign uses none of this name; {suggest(fault.instrument, self.ports)}"
                problems.append(bench.file.problem(("faults", index, "instrument"), cause))
            impedances = [
                n for n, each in bench.setup.station.standards.items() if isinstance(each, Impedance)
            ]
            if fault.standard is not None and fault.standard not in impedances:
                cause = (
                    f"the station has no such capacitor or resistor; {suggest(fault.standard, impedances)}"
                )
                problems.append(bench.file.problem(("faults", index, "standard"), cause))
            routes = getattr(bench.setup.station.instruments.get(fault.instrument or ""), "routes", {})
            if fault.on is not None and fault.on not in routes:
                cause = f"{fault.instrument} has no such route; {suggest(fault.on, routes)}"
                problems.append(bench.file.problem(("faults", index, "on"), cause))
            if fault.kind == "clock-step" and not isinstance(self.clock, VirtualClock):
                cause = "only the virtual clock of `--sim` can be stepped; leave this fault out"
                problems.append(bench.file.problem(("faults", index, "kind"), cause))
            faults.append(fault)
        if problems:
            raise InputError(*problems)
        return faults
