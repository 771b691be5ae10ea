"""The Fluke 5790A and 5790B ac measurement standards. They read the magnitude of ac and of dc alike."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from ...config.circuit import Output
from ...config.instruments import InstrumentSettings
from ...config.quantities import Seconds, format_quantity
from ..base import NUMBER
from ..faults import BadReply, InstrumentFault, Overload
from ..roles import AcDcMeter, Reading
from ..scpi import ScpiDriver

_TOPS = (0.0022, 0.007, 0.022, 0.07, 0.22, 0.7, 2.2, 7.0, 22.0, 70.0, 220.0, 700.0, 1000.0)
_INPUTS = {1: "INPUT1", 2: "INPUT2", "wideband": "WBND"}
_LEAST = 600e-6
_BELOW, _ABOVE = 5, 6
_CODES = {
    1: "the frequency is too low",
    2: "the frequency is too high",
    3: "its filter is not full",
    4: "its input has not settled",
    _BELOW: "its input is below the range",
    7: "it is invalid",
}
_LONGEST = 90.0  # s for one measurement, as a working program allows
# A level below this part of the planned one is a trial, and no part of a transfer.
_TRIAL = 0.75


class Fluke5790ASettings(InstrumentSettings):
    input: Literal[1, 2, "wideband"] = 1
    external_guard: bool = False
    reading_time: Annotated[Seconds, Field(gt=0, le=_LONGEST)] = 3.0  # for plans and time stamps


class Fluke5790A(ScpiDriver, AcDcMeter):
    model = "fluke-5790a"
    also = ("fluke-5790b",)
    evidence = "manual pages of the 5790B and three drivers; no real reply was seen; the ranges are recalled"
    identifies_as = "5790[AB]"
    made_by = "FLUKE"
    error_query = "ERR?"
    framing: ClassVar[Mapping[str, int | str]] = {"flow": "xon-xoff"}
    Settings = Fluke5790ASettings
    settings: Fluke5790ASettings  # pyright: ignore[reportIncompatibleVariableOverride]
    _largest: float | None = None  # None until it is configured, and once its settings are in doubt
    _started = False

    def reset_link(self) -> None:
        self._started = False
        super().reset_link()

    def prepare(self) -> None:
        self._largest, self._started = None, False
        self._off_the_bus("REMOTE")
        self.send("*CLS")  # no *RST, which might put another input, and its load, on a live circuit
        self.check_errors()

    def release(self) -> None:
        self._off_the_bus("LOCAL")

    def refusal(self, largest: float, nplc: float) -> str | None:
        if not 0 < nplc <= 1000:
            return f"it takes its own time over a reading, and `nplc` of {nplc:g} means nothing to it"
        most = 7.0 if self.settings.input == "wideband" else _TOPS[-1]
        if not abs(largest) <= most:
            return f"{format_quantity(largest, 'V')} is beyond the {most:g} V of its {self._input}"
        return None

    def input_refusal(self, level: Output) -> str | None:
        wideband = self.settings.input == "wideband"
        if level.unit != "V" or abs(level.amplitude) < _LEAST:
            return f"it reads volts from 600 µV, and not {level}"
        if (level.frequency or wideband) and not 10 <= level.frequency <= (top := 30e6 if wideband else 1e6):
            return f"{level} is outside the 10 Hz to {format_quantity(top, 'Hz')} of its {self._input}"
        return self.refusal(level.amplitude, 1.0)

    def input_range(self, largest: float) -> tuple[float, float]:
        top = next((top for top in _TOPS if abs(largest) <= top), _TOPS[-1])
        if self.settings.input == "wideband":
            return top, 50.0
        return top, 10e6 if top <= 2.2 else 50e3 if top <= 220 else 500e3

    def configure(self, largest: float, nplc: float) -> float:
        if cause := self.refusal(largest, nplc):
            raise InstrumentFault(self.name, cause)
        self._abandon()
        self._largest = None
        # With the filter on, readings would share data, and their scatter would be too small.
        for command in ("*CLS", f"INPUT {self._input}", "REFCLR", "DFILT OFF,COARSE", "HIRES 1", "EXTRIG ON"):
            self.send(command)
        if self.settings.input != "wideband":
            self.send(f"EXTGUARD {'ON' if self.settings.external_guard else 'OFF'}")
        self._lock(abs(largest))
        for query, wanted in (("INPUT?", self._input), ("EXTRIG?", "1")):
            if self.match(r'"?(\w+)"?', reply := self.ask(query), "a setting")[1] != wanted:
                raise InstrumentFault(self.name, f"{query} gives {reply}, not {wanted}", reply)
        self._largest = abs(largest)
        return self.settings.reading_time

    def start(self) -> None:
        self._abandon()
        if self._largest is None:
            raise InstrumentFault(self.name, "it has not been configured, or has lost its settings")
        self.send("MEAS?")  # VAL? could give the same measurement twice
        self._started = True

    def fetch(self) -> Reading:
        if not self._started:
            self.start()
        largest = self._largest or 0.0
        reply, volts, code = self._collect()
        self._largest = None
        top, bottom = self._expect_range(largest)
        if code == _BELOW and volts < _TRIAL * largest:
            self.send("RANGE AUTO")
            self.send("MEAS?")
            reply, volts, code = self._collect()
            self._lock(largest)
            bottom, code = 0.0, 0 if code == _BELOW and volts < _LEAST else code  # nothing is applied
        self._largest, name = largest, f"its {format_quantity(top, 'V')} range"
        if code == _ABOVE:
            raise Overload(self.name, f"overload on {name}", reply)
        if code:
            raise BadReply(self.name, f"{reply!r} is no good on {name}: {_CODES[code]}", reply)
        if not bottom * 0.8 <= volts <= top * 1.2:
            raise BadReply(self.name, f"{reply!r} cannot come from {name}", reply)
        return Reading(volts, reply)

    @property
    def _input(self) -> str:
        return _INPUTS[self.settings.input]

    def _off_the_bus(self, command: str) -> None:
        if self.settings.interface == "serial":
            self.send(command)

    def _lock(self, largest: float) -> None:
        """Autorange could put ac and dc on different ranges."""
        self.send(f"RANGE {max(largest, _LEAST):.7G}")
        self.check_errors()
        self._expect_range(largest)

    def _expect_range(self, largest: float) -> tuple[float, float]:
        """Its top and bottom. It wakes in autorange, which is how a power cut shows."""
        reply = self.ask("RANGE?")
        found = self.match(rf"({NUMBER}),({NUMBER}),{NUMBER},([01])", reply, "a range")
        top, wanted = float(found[1]), self.input_range(largest)[0]
        if found[3] != "0" or not 0.95 * wanted <= top <= 1.2 * wanted:
            cause = f"its range reads {reply}, and is not locked on {format_quantity(wanted, 'V')}"
            raise InstrumentFault(self.name, cause, reply)
        return wanted, float(found[2])

    def _abandon(self) -> None:
        """A reading that nobody fetched must not pass for the next one."""
        if self._started:
            self._collect()

    def _collect(self) -> tuple[str, float, int]:
        self._started = False
        reply = self.receive(_LONGEST)
        found = self.match(rf"({NUMBER}),{NUMBER},([0-7])", reply)
        return reply, abs(float(found[1])), int(found[2])  # whether dc keeps its sign is not on record
