"""One driver joined to its simulator, with known inputs and a link that can be tampered with."""

import math
from collections.abc import Callable, Mapping
from typing import Any, Literal, NamedTuple

from ...config.campaign import Campaign
from ...config.instruments import InstrumentSettings
from ...config.setup import Setup
from ...config.station import Station
from ...drivers.base import Driver
from ...drivers.faults import InstrumentFault, LinkError, LinkTimeout
from ...sim.bench import Bench, Drive, Physics
from ...sim.clock import VirtualClock
from ...sim.faults import Fault
from ...sim.instrument import Instrument
from ...sim.rack import Rack

NAME = "instrument"
_MOST_CALLS = 20_000  # of the link and the clock, in one trial


class Finding(NamedTuple):
    """A check is "unconfirmed" when the instrument, or its simulator, gives no way to make it.

    Only `drivers test` gives "not tried", and "noted" or "warning" for a driver's own remark.
    """

    role: str
    check: str
    outcome: Literal["passed", "unconfirmed", "failed", "not tried", "noted", "warning"]
    detail: str = ""


class Broken(BaseException):
    """The driver has broken a promise of its role. It is no Exception, so that no driver catches it."""


def expect(kept: object, otherwise: str) -> None:
    if not kept:
        raise Broken(otherwise)


def expect_near(what: str, found: complex | None, true: complex, within: float = 1e-3) -> None:
    near = found is not None and abs(found - true) <= within * abs(true)
    expect(near, f"{what} is {found}, and should be {true:.7g}")


def expect_fault(action: Callable[[], object], doing: str, kind: type[Exception] = InstrumentFault) -> None:
    try:
        action()
    except kind:
        return
    raise Broken(f"{doing} should raise {kind.__name__}, and raises nothing")


class Signals(Physics):
    """What the instrument's input sees."""

    volts = 0.0
    hertz: float | None = None
    signal = 0j
    farads = 0.0
    loss = 0.0
    answer: float | None = None

    def integrate(self, voltmeter: str, start: float, end: float) -> Callable[[], float]:
        volts = self.volts
        return lambda: volts

    def frequency(self, counter: str) -> float | None:
        return self.hertz

    def detector(self, name: str) -> complex:
        return self.signal

    def admittance(self, meter: str, frequency: float, voltage: float) -> complex:
        return math.tau * frequency * self.farads * complex(self.loss, 1)

    def attend(self, about: Mapping[str, object]) -> float | None:
        return self.answer


class Exchange(NamedTuple):
    number: int  # of the read, or of the write if there is no reply
    command: bytes
    reply: bytes = b""


class Rig:
    """It is the driver's link and clock. Each hook is given the index of the write or read."""

    def __init__(
        self, driver: type[Driver], simulator: type[Instrument], settings: InstrumentSettings
    ) -> None:
        station = Station(name="Conformance", instruments={NAME: settings})
        self._clock = VirtualClock(1.8e9)
        rack = Rack(
            Setup(Campaign(title="", station=""), station, {}, {}), self._clock, None, {NAME: simulator}
        )
        self.bench: Bench = rack.bench
        self.signals = self.bench.physics = Signals(self.bench)
        self.simulator, self._wire = rack.instruments[NAME], rack.wires[NAME]
        self.now, self.utc, self.reset, self.close = (
            self._clock.now,
            self._clock.utc,
            self._wire.reset,
            self._wire.close,
        )
        self.writes: list[Exchange] = []
        self.replies: list[Exchange] = []
        self.ignores: Callable[[int], bool] = lambda _: False
        self.before_read: Callable[[int], None] = lambda _: None
        self.spoil: Callable[[int, bytes], bytes] = lambda _, text: text
        self._reads = self._calls = 0
        self._new = lambda: driver(NAME, settings, self, self)
        self.driver: Any = self._new()

    def start(self) -> None:
        """As the runner does."""
        self.driver.resynchronise()
        self.driver.identify()
        self.driver.prepare()

    def restart(self) -> None:
        """As another process finds it: a new driver on a new link, and the instrument as it was left."""
        self.close()
        self.driver = self._new()

    def suffer(self, kind: str) -> bool:
        fault = Fault.model_validate({"kind": kind, "instrument": NAME, "after": "0 s"})
        return self._wire.port.suffer(fault)

    def apply(self, **signals: object) -> None:
        self.bench.change(lambda: vars(self.signals).update(signals))

    def outputs(self) -> list[Drive]:
        return [drive for (name, _), drive in self.bench.drives.items() if name == NAME and drive.on]

    def routes(self) -> frozenset[str]:
        return self.bench.routes.get(NAME, frozenset())

    def is_live(self) -> bool:
        return bool(self.outputs() or self.routes() or self.bench.gains.get(NAME))

    def write(self, data: bytes) -> None:
        self._count()
        self.writes.append(Exchange(len(self.writes), data))
        try:
            if not self.ignores(len(self.writes) - 1):
                self._wire.write(data)
        except ConnectionError as error:
            raise LinkError(str(error)) from None

    def read(self, end: bytes, timeout: float) -> bytes:
        self._count()
        expect(math.isfinite(timeout), "it waits for a reply with no time limit")
        index, self._reads = self._reads, self._reads + 1
        self.before_read(index)
        try:
            text = self._wire.read(end, timeout).removesuffix(end)
        except OSError as error:
            raise (LinkTimeout if isinstance(error, TimeoutError) else LinkError)(str(error)) from None
        self.replies.append(Exchange(index, self.writes[-1].command if self.writes else b"", text))
        return self.spoil(index, text) + end

    def sleep(self, seconds: float) -> None:
        self._count()
        self._clock.sleep(seconds)

    def _count(self) -> None:
        self._calls += 1
        expect(self._calls < _MOST_CALLS, "it tries or waits for ever")
