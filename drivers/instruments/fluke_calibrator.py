"""What Fluke's calibrators share: IEEE 488.2 with commands of their own, and one status register."""

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Decimal
from typing import ClassVar, NamedTuple

from ...config.circuit import Output
from ...config.instruments import InstrumentSettings
from ...config.quantities import format_quantity
from ..base import NUMBER
from ..faults import BadReply, InstrumentFault
from ..roles import Source
from ..scpi import ScpiDriver

SETTING = r"(-?\d(?:\.\d{1,9})?E[-+]\d\d|0)"  # a number in the reply to OUT?
OPERATE, _REMOTE, _SETTLED = 1, 2048, 4096
_STALE = 0.1  # for so long after a command, the settled bit may still be the last output's
_SETTLES_WITHIN = 45.0
_FOLLOWS_WITHIN = 10.0  # the operate bit has been seen to lag a command by more than a second


class Range(NamedTuple):
    top: float  # the next range starts here; the last one includes it
    step: int  # the resolution, as a power of ten
    burden: float  # the most amperes from a voltage, or volts from a current
    resistance: float = 0.0
    least: float = 0.0
    hertz: tuple[float, float] = (0.0, 0.0)


class CalibratorSettings(InstrumentSettings):
    external_guard: bool = False


def _rounded(value: float, step: int, rounding: str = ROUND_HALF_EVEN) -> float:
    return float(Decimal(f"{value:.12e}").quantize(Decimal(1).scaleb(step), rounding))


def _decade(value: float) -> int:
    return Decimal(f"{value:.12e}").adjusted() if value else 0


class FlukeCalibrator(ScpiDriver, Source):
    Settings = CalibratorSettings
    settings: CalibratorSettings  # pyright: ignore[reportIncompatibleVariableOverride]
    made_by = "FLUKE"
    framing: ClassVar[Mapping[str, int | str]] = {"flow": "xon-xoff"}
    ranges: Mapping[tuple[str, bool], tuple[Range, ...]]  # by unit, and whether it is ac
    hazardous: ClassVar[float]  # on a step up to these volts it drops to standby
    output_reply: ClassVar[str]  # a pattern with the groups amplitude, unit and frequency
    stores_for: ClassVar[float] = 0.0  # seconds without a response, while it saves a limit
    _limit: tuple[float, str] | None = None
    _output: Output | None = None
    _on = False
    _stale_until = _lags_until = -math.inf

    @abstractmethod
    def _next_fault(self) -> str | None:
        """The oldest entry of its queue, with its explanation."""

    def _wrong_modes(self, status: int) -> list[str]:
        """What its status shows of modes in which the output is not the one meant."""
        return []

    def _program(self, output: Output) -> bool:
        """True if it may have gone to standby for a reason of this model's own."""
        # One command, and always with a frequency: without one it keeps the last, and dc would be ac.
        self._change(f"OUT {output.amplitude:.7G} {output.unit}, {output.frequency:.7G} HZ")
        return False

    def check_errors(self) -> None:
        faults: list[str] = []
        while len(faults) < 32 and (fault := self._next_fault()):
            faults.append(fault)
        if faults:
            raise InstrumentFault(self.name, f"it reports {'; '.join(faults)}", faults[0])

    def prepare(self) -> None:
        self._limit, self._output, self._on = None, None, False
        self._off_the_bus("REMOTE")
        super().prepare()
        self.send(f"EXTGUARD {'ON' if self.settings.external_guard else 'OFF'}")
        self.check_errors()
        self.standby()

    def release(self) -> None:
        self._off_the_bus("LOCAL")

    def refusal(self, output: Output, load: float) -> str | None:
        return self._beyond(output, load)

    def _beyond(self, output: Output, load: float) -> str | None:
        ranges = self.ranges.get((output.unit, bool(output.frequency)))
        if ranges is None or not math.isfinite(output.amplitude + output.frequency):
            return f"it cannot make {output.amplitude} {output.unit} at {output.frequency} Hz"
        least, top, size = ranges[0].least, ranges[-1].top, abs(output.amplitude)
        if not least <= (output.amplitude if output.frequency else size) <= top:
            span = " to ".join(format_quantity(end, output.unit) for end in (least or -top, top))
            return f"{output} is outside its {span}"
        own = self._range(output)
        name = f"its {format_quantity(own.top, output.unit)} range"
        if not own.hertz[0] <= output.frequency <= own.hertz[1]:
            span = " to ".join(format_quantity(end, "Hz") for end in own.hertz)
            return f"{output} is outside the {span} of {name}"
        if output.unit == "V":
            total = load + own.resistance
            needs, unit = size / total if total else math.inf, "A"
        else:
            needs, unit = size * load, "V"
        if size and needs > own.burden * (1 + 1e-9):
            into = f"{format_quantity(load, 'Ω', 4)} takes {format_quantity(needs, unit, 3)}"
            into = into if math.isfinite(needs) else "an open or shorted load cannot be made"
            return f"{output} into {into}; {name} gives at most {format_quantity(own.burden, unit)}"
        return None

    def series_resistance(self, output: Output) -> float:
        return self._range(output).resistance if output.unit == "V" else 0.0

    def range_of(self, output: Output) -> object:
        return self._range(output).top

    def limit(self, largest: float, unit: str) -> None:
        """The instrument keeps this limit when it is switched off, so it is set whatever it was."""
        if unit not in ("V", "A") or not 0 < largest < math.inf:
            raise InstrumentFault(self.name, f"it cannot be limited to {largest} {unit}")
        tops = [ranges[-1].top for (own, _), ranges in self.ranges.items() if own == unit]
        most = min([_rounded(largest, _decade(largest) - 4, ROUND_CEILING), max(tops, default=math.inf)])
        present = self._read_output()
        if present.unit == unit and abs(present.amplitude) > largest:
            self._set(self._lowest(unit))  # it refuses a limit below its setting
        self._limit = None
        self._store_limits(most, -most, unit)
        self._limit = (largest, unit)

    def stored_settings(self) -> Callable[[], None]:
        before = self._read_limits()[1]

        def restore() -> None:
            self.prepare()  # it refuses a limit below its setting
            for unit, limits in self._read_limits()[1].items():
                if limits != before[unit]:
                    self._store_limits(*before[unit], unit)

        return restore

    def _store_limits(self, high: float, low: float, unit: str) -> None:
        self.send(f"LIMIT {high:.7G} {unit}, {low:.7G} {unit}")
        self.clock.sleep(self.stores_for)
        self.check_errors()
        reply, limits = self._read_limits()
        # This reply may have as few as four decimals.
        if max(abs(limits[unit][0] - high), abs(limits[unit][1] - low)) > max(high * 1e-4, 5.1e-5):
            raise InstrumentFault(
                self.name, f"its limits read {reply}, not {low:g} to {high:g} {unit}", reply
            )

    def _read_limits(self) -> tuple[str, dict[str, tuple[float, float]]]:
        reply = self.ask("LIMIT?")
        found = [
            float(each) for each in self.match(",".join([f"({NUMBER})"] * 4), reply, "four limits").groups()
        ]
        return reply, {"V": (found[0], found[1]), "A": (found[2], found[3])}

    def set(self, output: Output) -> Output:
        return self._set(output)

    def _lowest(self, unit: str) -> Output:
        return Output(0.0, unit)

    def _set(self, output: Output) -> Output:
        """`output` is as its display would show it."""
        if cause := self._beyond(output, math.inf if output.unit == "V" else 0.0):
            raise InstrumentFault(self.name, cause)
        largest = self._limit[0] if self._limit and self._limit[1] == output.unit else math.inf
        if abs(output.amplitude) > largest * (1 + 1e-9):
            cause = f"{output} is above its limit of {format_quantity(largest, output.unit)}"
            raise InstrumentFault(self.name, cause)
        wanted = self._settable(output, largest)
        was_on = self._checked_status() & OPERATE
        before, self._output = self._output, None
        dropped = self._program(wanted)
        found = self._read_output()
        step = 10.0 ** self._range(wanted).step
        if (
            found.unit != wanted.unit
            or abs(found.amplitude - wanted.amplitude) > step * 1.01
            or abs(found.frequency - wanted.frequency) > wanted.frequency * 1e-3
        ):
            raise InstrumentFault(self.name, f"it reads back {found}, not the {wanted} set")
        self._output = found
        if was_on and (dropped or self._drops_to_standby(before, found)):
            self.operate()
        else:
            self._checked_status()
        return found

    def operate(self) -> None:
        output = self._expect_output()  # never switch on a setting that someone else made
        if output.unit == "V" and abs(output.amplitude) >= self.hazardous:
            self.check_errors()  # at these levels even a reminder in its queue would bar OPER
        self._change("OPER")
        if not self._followed(self._status()) & OPERATE:
            self._checked_status()
            self.check_errors()
            raise InstrumentFault(self.name, f"its output did not come on within {_FOLLOWS_WITHIN:g} s")
        self._on = True
        self._checked_status()

    def standby(self) -> None:
        self._on = False
        self._off_the_bus("REMOTE")
        self.send("STBY")
        if not self._status() & _REMOTE:
            # In local mode it ignores even STBY. On a bus, addressing it afresh takes it back.
            self.resynchronise()
            self._off_the_bus("REMOTE")
            self.send("*CLS")
            self.send("STBY")
        # The remote bit is asked for too, because a status that has lost digits can look like standby.
        self.poll(
            lambda: self._status() & (OPERATE | _REMOTE) == _REMOTE,
            _FOLLOWS_WITHIN,
            "it did not confirm standby",
        )

    def wait_settled(self) -> None:
        # Polled, because *OPC? would hold up a standby command behind it.
        def settled() -> bool:
            fresh = self.clock.now() >= self._stale_until
            return bool(self._checked_status() & _SETTLED) and fresh

        if self._on:
            self.poll(settled, _SETTLES_WITHIN, "its output did not settle")

    def verify(self) -> None:
        if not self._checked_status() & OPERATE:
            raise InstrumentFault(self.name, "it is in standby")
        self._expect_output()
        self.check_errors()

    def _off_the_bus(self, command: str) -> None:
        if self.settings.interface != "bus":
            self.send(command)

    def _change(self, command: str) -> None:
        self.send(command)
        self.check_errors()
        self._stale_until, self._lags_until = self.clock.now() + _STALE, self.clock.now() + _FOLLOWS_WITHIN

    def _followed(self, status: int) -> int:
        """The status, once the operate bit has had time to follow the last change. A trip queues a fault."""
        while status & (OPERATE | _REMOTE) == _REMOTE:
            late = self.clock.now() - self._lags_until
            if late > (0 if status & _SETTLED else _SETTLES_WITHIN):
                break
            try:
                self.check_errors()
            except InstrumentFault as fault:
                if type(fault) is not InstrumentFault:
                    raise
                raise InstrumentFault(
                    self.name, f"it has tripped to standby; {fault.cause}", fault.reply
                ) from None
            self.clock.sleep(max(0.05, (late + _FOLLOWS_WITHIN) / 4))
            status = self._status()
        return status

    def _status(self) -> int:
        reply = self.ask("ISR?")
        status = int(self.match(r"0|[1-9]\d{0,4}", reply, "a status")[0])
        if status >= 1 << 15:
            raise BadReply(self.name, f"{reply!r} is not a status", reply)
        if not status & _SETTLED:
            self._stale_until = -math.inf
        return status

    def _checked_status(self) -> int:
        status = self._followed(self._status()) if self._on else self._status()
        causes = self._wrong_modes(status)
        if not status & _REMOTE:
            causes = ["it has gone to local mode"]
        elif self._on and not status & OPERATE:
            causes = ["it has tripped to standby"]
        if causes:
            try:
                self.check_errors()
            except InstrumentFault as fault:
                causes.append(fault.cause)
            raise InstrumentFault(self.name, "; ".join(causes), str(status))
        return status

    def _read_output(self) -> Output:
        found = self.match(self.output_reply, self.ask("OUT?"), "an output")
        return Output(float(found[1]), found[2], float(found[3]))

    def _expect_output(self) -> Output:
        if self._output is None:
            raise InstrumentFault(self.name, "its output has not been set")
        if (found := self._read_output()) != self._output:
            raise InstrumentFault(self.name, f"it is set to {found}, not to {self._output} as before")
        return found

    def _drops_to_standby(self, before: Output | None, after: Output) -> bool:
        if before is None or (before.unit, not before.frequency) != (after.unit, not after.frequency):
            return True
        return after.unit == "V" and abs(before.amplitude) < self.hazardous <= abs(after.amplitude)

    def _range(self, output: Output) -> Range:
        """The range that it lands on, once the amplitude is rounded."""
        ranges, size = self.ranges[output.unit, bool(output.frequency)], abs(output.amplitude)
        return next((r for r in ranges if size < r.top and self._resolved(size, r) < r.top), ranges[-1])

    @staticmethod
    def _resolved(size: float, own: Range, rounding: str = ROUND_HALF_EVEN) -> float:
        # OUT? shows seven digits, so an eighth could be set but never confirmed.
        return _rounded(size, max(own.step, _decade(size) - 6), rounding)

    def _settable(self, output: Output, largest: float) -> Output:
        """The nearest output that it resolves, but never one above `largest`."""
        own = self._range(output)
        size = self._resolved(abs(output.amplitude), own)
        if size > largest * (1 + 1e-12):
            size = self._resolved(largest, own, ROUND_FLOOR)
        return Output(math.copysign(size, output.amplitude) + 0.0, output.unit, self._tuned(output.frequency))

    def _tuned(self, frequency: float) -> float:
        """Frequencies run from 1200 to 11999 counts; on the wideband output above 1.2 MHz, from 12 to 119."""
        return _rounded(frequency, _decade(frequency / 1.2) - (3 if frequency < 1.2e6 else 1))
