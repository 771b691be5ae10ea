"""Keysight 53230A and 53220A counters, on input 1."""

import math
from typing import Annotated, Literal

from pydantic import Field, field_validator

from ...config.instruments import InstrumentSettings
from ...config.quantities import Ohms, Seconds, format_quantity
from ..faults import BadReply, InstrumentFault, Overload
from ..roles import Counter, Reading
from ..scpi import ScpiDriver

# All three digits of the exponent: cut to two, 10 MHz would read as 1 Hz.
_NUMBER = r"\+[0-9]\.[0-9]{8,15}E[-+]0[0-9]{2}"
_NO_SIGNAL = r"\+?9\.910*E\+?0?37"


class CounterSettings(InstrumentSettings):
    gate: Annotated[Seconds, Field(ge=1e-4, le=1000)] = 0.1
    impedance: Ohms = 1e6  # 50 Ω would load the circuit
    time_base: Literal["internal", "external"] = "internal"

    @field_validator("impedance")
    @classmethod
    def _is_offered(cls, ohms: float) -> float:
        if ohms not in (50, 1e6):
            raise ValueError('its input is either "50 Ω" or "1 MΩ"')
        return ohms


class Keysight53230A(ScpiDriver, Counter):
    model = "keysight-53230a"
    evidence = "manual for measuring; input set-up from one driver; the form of a reading is recalled"
    identifies_as = "532[23]0A"
    Settings = CounterSettings
    settings: CounterSettings  # pyright: ignore[reportIncompatibleVariableOverride]
    _time_limit: float | None = None

    def prepare(self) -> None:
        self._time_limit = None
        super().prepare()

    def refusal(self, frequency: float) -> str | None:
        if not 0.1 <= frequency <= 350e6:
            return f"{format_quantity(frequency, 'Hz')} is outside its 0.1 Hz to 350 MHz"
        return None

    def configure(self, frequency: float) -> None:
        if cause := self.refusal(frequency):
            raise InstrumentFault(self.name, cause)
        self._time_limit = None
        time_limit = math.ceil(self.settings.gate + 4 / frequency + 1)
        self.send(f"CONF:FREQ {frequency:.12g},(@1)")
        self.send("SENS:FREQ:GATE:SOUR TIME")
        self.send(f"SENS:FREQ:GATE:TIME {self.settings.gate:g}")  # after CONF, which resets it
        self.send(f"SENS:ROSC:SOUR {self.settings.time_base[:3].upper()}")
        self.send(f"INP1:IMP {self.settings.impedance:.0f}")
        self.send(f"INP1:COUP {'AC' if frequency >= 1e3 else 'DC'}")
        self.send("INP1:LEV 0")
        # This survives a reset, and with none a missing signal would hang the query.
        self.send(f"SYST:TIM {time_limit}")
        self.check_errors()
        reply = self.ask("SYST:TIM?")
        if self.number(reply, _NUMBER) != time_limit:
            raise InstrumentFault(
                self.name, f"its time limit reads {reply}, not the {time_limit} s set", reply
            )
        self._time_limit = time_limit

    def measure_frequency(self) -> Reading:
        if self._time_limit is None:
            raise InstrumentFault(self.name, "it has not been configured")
        reply = self.ask("READ?", self._time_limit)
        value = self.number(reply, f"{_NUMBER}|{_NO_SIGNAL}")
        if value >= 9.9e37:
            self.send("*CLS")  # the timeout may also be queued, and is reported here
            raise Overload(self.name, "it found no signal to count; check its cable and the level", reply)
        if not 0 < value < 1e9:
            raise BadReply(self.name, f"{reply!r} is beyond what it can count", reply)
        self.check_errors()  # such as a lost time base
        return Reading(value, reply, "frequency", "Hz")
