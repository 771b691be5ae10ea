"""The Keysight E4980A and E4980AL LCR meters. They have no standby, so the level is up only for a reading."""

import math
from contextlib import suppress

from ...config.circuit import Output
from ...config.instruments import InstrumentSettings
from ...config.quantities import format_quantity
from ..faults import BadReply, InstrumentFault, Overload
from ..roles import CapacitanceMeter, Reading
from ..scpi import ScpiDriver

_IDLE = 0.005  # volts between readings
_VALUE = r"([-+]\d\.\d{9}E[-+]\d{2,3}|[-+]?9\.90*E\+0?37)"  # six digits would be steps of up to 10 µF/F
_STATUS = {-1: "it has no data", 3: "its source is overloaded", 4: "its level control has failed"}
_SET_UP = (
    ":BIAS:STAT OFF",
    f":VOLT:LEV {_IDLE}",
    ":AMPL:ALC OFF",
    ":TRIG:SOUR BUS",
    ":INIT:CONT ON",
    ":FORM:DATA ASC",
    ":FORM:ASC:LONG ON",
    ":COMP OFF",
    ":FUNC:DEV1:MODE OFF",
    ":FUNC:DEV2:MODE OFF",
    ":FUNC:IMP CPD",
    ":FUNC:IMP:RANG:AUTO ON",
)


def _aperture(averaging: int) -> tuple[str, int]:
    """Each step of the exponent about doubles the time, up to the most that it averages."""
    mode, first = ("LONG", 7) if averaging >= 7 else ("MED", 4) if averaging >= 4 else ("SHOR", 0)
    return mode, 2 ** (averaging - first)


class E4980ASettings(InstrumentSettings):
    option_001: bool = False  # raises the test level from 2 V to 20 V


class KeysightE4980A(ScpiDriver, CapacitanceMeter):
    model = "keysight-e4980a"
    evidence = (
        "manual or two drivers; *TRG, the level monitor, deviation and comparator from one driver; "
        "its error queue, resolutions and times are recalled"
    )
    identifies_as = "E4980AL?"
    made_by = "(?:Agilent|Keysight) Technologies"
    Settings = E4980ASettings
    settings: E4980ASettings  # pyright: ignore[reportIncompatibleVariableOverride]
    _output: Output | None = None
    _patience = 0.0

    def prepare(self) -> None:
        self._output = None
        for command in ("*CLS", *_SET_UP):  # no reset, which might lose the user's corrections
            self.send(command)
        self.check_errors()
        self._expect(":BIAS:STAT?", 0)
        applied = [self.number(self.ask(f":CORR:{kind}:STAT?"), "[01]") for kind in ("OPEN", "SHOR")]
        opened, shorted = ("on" if each else "off" for each in applied)
        metres = self.number(self.ask(":CORR:LENG?"))
        self.remark(
            f"its open correction is {opened}, its short correction {shorted}, for {metres:g} m of cable"
        )

    def refusal(self, output: Output, capacitance: float) -> str | None:
        most = 20 if self.settings.option_001 else 2
        if output.unit != "V" or not _IDLE <= output.amplitude <= most:
            more = "" if self.settings.option_001 else "; with that option, give option_001 = true for 20 V"
            return f"{output} is outside the 5 mV to {most} V that it applies{more}"
        if not 20 <= output.frequency <= 2e6:
            return f"{format_quantity(output.frequency, 'Hz')} is outside its 20 Hz to 2 MHz"
        if (nearest := float(f"{output.frequency:.4g}")) != output.frequency:
            return f"it sets four digits of a frequency; the nearest is {format_quantity(nearest, 'Hz')}"
        return None if abs(capacitance) <= 1 else f"{format_quantity(capacitance, 'F')} is beyond its range"

    def measuring_time(self, frequency: float, averaging: int) -> float:
        mode, count = _aperture(averaging)
        return count * ({"SHOR": 0.01, "MED": 0.1, "LONG": 0.22}[mode] + 6 / frequency)

    def configure(self, output: Output, averaging: int) -> float:
        if cause := self.refusal(output, 0.0):
            raise InstrumentFault(self.name, cause)
        if not 0 <= averaging <= 15:
            raise InstrumentFault(self.name, f"its averaging runs from 0 to 15, not {averaging}")
        self._output = None
        mode, count = _aperture(averaging)
        self.send(f":FREQ {output.frequency:g}")
        self.send(f":APER {mode},{count}")
        self.check_errors()
        self._expect(":FREQ?", output.frequency)  # an E4980AL ends lower, whatever it calls itself
        found = self.match(r"(SHOR|MED|LONG),(\d{1,3})", reply := self.ask(":APER?"), "an aperture")
        if (found[1], int(found[2])) != (mode, count):
            raise InstrumentFault(self.name, f"its aperture reads {reply}, not {mode},{count}", reply)
        step = 10.0 ** (math.floor(math.log10(output.amplitude)) - 2)
        step = max(step, 1e-4)  # rounded down to what it resolves, because this is a limit
        self._output = output._replace(amplitude=round(math.floor(output.amplitude / step + 1e-6) * step, 6))
        self._patience = float(count)
        return self.measuring_time(output.frequency, averaging)

    def measure_capacitance(self) -> tuple[Reading, ...]:
        if (output := self._output) is None:
            raise InstrumentFault(self.name, "it has not been configured")
        self._expect(":FREQ?", output.frequency)
        if self.match("[A-Z]+", reply := self.ask(":FUNC:IMP?"), "a function")[0] != "CPD":
            raise InstrumentFault(self.name, f"it measures {reply}, not CPD", reply)
        try:
            self.send(f":VOLT:LEV {output.amplitude:g}")
            self._expect(":VOLT:LEV?", output.amplitude)
            reply = self.ask("*TRG", self._patience)
            monitor = self.ask(":FETC:SMON:VAC?")
        except BaseException:
            with suppress(InstrumentFault):
                self.send(f":VOLT:LEV {_IDLE}")
            raise
        self.send(f":VOLT:LEV {_IDLE}")
        found = self.match(rf"{_VALUE},{_VALUE},([-+]?[0134])", reply, "a result of ten digits")
        farads, loss, status = float(found[1]), float(found[2]), int(found[3])
        if status == 1 or (not status and max(abs(farads), abs(loss)) >= 9.9e37):
            raise Overload(self.name, "overload", reply)
        if status:  # with some of these the values look like any others
            raise BadReply(self.name, f"{reply!r} is no good: {_STATUS.get(status, 'unknown status')}", reply)
        volts = self.number(monitor, r"[-+]?\d\.\d+E[-+]\d{2,3}")
        if not 0 < volts <= output.amplitude * 1.1:
            raise BadReply(self.name, f"it applied {volts:g} V, when set to {output.amplitude:g} V", monitor)
        self.check_errors()
        return (
            Reading(farads, reply, "capacitance", "F"),
            Reading(loss, reply, "loss", "1"),
            Reading(volts, monitor, "voltage", "V"),
            Reading(output.frequency, reply, "frequency", "Hz"),
        )

    def _expect(self, query: str, wanted: float) -> None:
        reply = self.ask(query)
        if not math.isclose(self.number(reply), wanted, rel_tol=1e-6):
            raise InstrumentFault(self.name, f"{query} reads {reply}, not the {wanted:g} set", reply)
