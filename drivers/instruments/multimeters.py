"""SCPI multimeters as dc voltmeters: the Keysight 34401A and Truevolt series, and the Fluke 8588A."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import ClassVar, Literal

from ...config.instruments import InstrumentSettings
from ...config.quantities import format_quantity
from ..base import NUMBER
from ..faults import BadReply, InstrumentFault, Overload
from ..roles import Reading, Voltmeter
from ..scpi import ScpiDriver

_VOLTS = "SENS:VOLT:DC"
_RANGES = (0.1, 1.0, 10.0, 100.0, 1000.0)


class MultimeterSettings(InstrumentSettings):
    terminals: Literal["front", "rear"] = "front"


class Multimeter(ScpiDriver, Voltmeter):
    Settings = MultimeterSettings
    settings: MultimeterSettings  # pyright: ignore[reportIncompatibleVariableOverride]
    over_range: ClassVar[float]
    reading_reply: ClassVar[str]
    cycle: ClassVar[float]  # seconds for each line cycle of 50 Hz, with any autozero
    high_impedance: ClassVar[tuple[str, str, str]]  # a header, its setting, and what it then reads
    _range: float | None = None  # None until it is configured, and once its settings are in doubt
    _takes = 0.0
    _started = False

    @abstractmethod
    def _own_set_up(self) -> Sequence[str]: ...

    @abstractmethod
    def _cycles_refusal(self, nplc: float) -> str | None: ...

    def reset_link(self) -> None:
        self._started = False
        super().reset_link()

    def prepare(self) -> None:
        self._range, self._started = None, False
        super().prepare()

    def refusal(self, largest: float, nplc: float) -> str | None:
        if not abs(largest) <= _RANGES[-1]:
            return f"{format_quantity(largest, 'V')} is beyond its 1000 V range"
        return self._cycles_refusal(nplc)

    def configure(self, largest: float, nplc: float) -> float:
        if cause := self.refusal(largest, nplc):
            raise InstrumentFault(self.name, cause)
        self._abandon()
        self._range = None
        volts = next(each for each in _RANGES if abs(largest) < each * self.over_range)
        # Not CONF or MEAS?, which put the input back to 10 MΩ.
        for command in (
            "*CLS",
            'SENS:FUNC "VOLT:DC"',
            f"{_VOLTS}:RANG {volts:g}",
            f"{_VOLTS}:NPLC {nplc:g}",
            " ".join(self.high_impedance[:2]),
            *self._own_set_up(),
            "TRIG:COUN 1",
        ):
            self.send(command)
            if self.settings.interface == "serial":  # it holds about 100 characters, so a reply paces it
                self.check_errors()
        self.check_errors()
        reply = self.ask(f"{_VOLTS}:NPLC?")  # it rounds what it cannot make
        if abs(self.number(reply) - nplc) > nplc * 1e-3:
            raise InstrumentFault(self.name, f"it integrates for {reply} line cycles, not {nplc:g}", reply)
        self._expect_settings(volts)
        self.remark(f"it reads its {self.settings.terminals} terminals")
        self._range, self._takes = volts, 0.01 + self.cycle * nplc
        return self._takes

    def start(self) -> None:
        self._abandon()
        if self._range is None:
            raise InstrumentFault(self.name, "it has not been configured, or has lost its settings")
        self.send("INIT")  # without it, FETC? would repeat the last reading
        self._started = True

    def fetch(self) -> Reading:
        if not self._started:
            self.start()
        self._started, volts = False, self._range or 0.0
        reply = self.ask("FETC?", self._takes)
        value = self.number(reply, rf"{self.reading_reply}|[-+]?9\.9\d*E\+?37")
        self._range = None
        self._expect_settings(volts)
        self._range = volts
        if abs(value) >= 1e37:
            raise Overload(self.name, f"overload on its {format_quantity(volts, 'V')} range", reply)
        self.check_errors()
        if abs(value) > volts * self.over_range * 1.01:
            raise BadReply(
                self.name, f"{reply!r} cannot come from its {format_quantity(volts, 'V')} range", reply
            )
        return Reading(value, reply)

    def _abandon(self) -> None:
        """A reading that nobody fetched must not pass for the next one."""
        if self._started:
            self._started = False
            self.ask("FETC?", self._takes)

    def _expect_settings(self, volts: float) -> None:
        """After a power cut, or a press of the terminal button, it reads on and reports nothing."""
        reply = self.ask(f"{_VOLTS}:RANG?")
        if not volts * 0.999 <= self.number(reply) <= volts * self.over_range:
            raise InstrumentFault(self.name, f"its range reads {reply}, not the {volts:g} V set", reply)
        header, _, high = self.high_impedance
        if self.match(r"\w+", reply := self.ask(f"{header}?"), "a setting")[0] != high:
            raise InstrumentFault(
                self.name, f"its input resistance is no longer high: {header}? reads {reply}", reply
            )
        found = self.match("(FRON)T?|(REAR)", reply := self.ask("ROUT:TERM?"), "a choice of terminals")
        if (chosen := "front" if found[1] else "rear") != self.settings.terminals:
            cause = f"it reads its {chosen} terminals, which are not the station's `terminals`"
            raise InstrumentFault(self.name, cause, reply)


class Keysight34401A(Multimeter):
    model = "keysight-34401a"
    evidence = "manual or two drivers; autozero and the serial set-up from one driver; errors are recalled"
    identifies_as = "34401A"
    made_by = "HEWLETT-PACKARD|(?i:Agilent|Keysight)(?i: Technologies)?"
    framing: ClassVar[Mapping[str, int | str]] = {"stop_bits": 2, "flow": "dtr-dsr"}
    over_range, cycle = 1.2, 0.04
    reading_reply = r"[-+]\d\.\d{8,15}E[-+]\d\d"
    high_impedance = ("INP:IMP:AUTO", "ON", "1")
    cycles: ClassVar[Sequence[float]] = (0.02, 0.2, 1, 10, 100)

    def reset_link(self) -> None:
        super().reset_link()
        if self.settings.interface == "serial":
            self.send("SYST:REM")

    def release(self) -> None:
        if self.settings.interface == "serial":
            self.send("SYST:LOC")

    def _own_set_up(self) -> Sequence[str]:
        return "ZERO:AUTO ON", "TRIG:SOUR IMM", "SAMP:COUN 1"

    def _cycles_refusal(self, nplc: float) -> str | None:
        if nplc in self.cycles:
            return None
        return f"it cannot integrate for {nplc:g} line cycles; choose from {', '.join(map(str, self.cycles))}"


class Keysight34470A(Keysight34401A):
    model = "keysight-34470a"
    also = ("keysight-34460a", "keysight-34461a", "keysight-34465a")
    evidence = "manual or two drivers; autozero and null from one driver; no real reading was seen"
    identifies_as = "344(?:6[015]|70)A"
    high_impedance = (f"{_VOLTS}:IMP:AUTO", "ON", "1")

    def _own_set_up(self) -> Sequence[str]:
        return f"{_VOLTS}:ZERO:AUTO ON", "SENS:VOLT:NULL:STAT OFF", "TRIG:SOUR IMM", "SAMP:COUN 1"


class Fluke8588A(Multimeter):
    model = "fluke-8588a"
    also = ("fluke-8558a",)
    evidence = "two drivers; the ranges from one; its settings' queries follow SCPI; no real reading was seen"
    identifies_as = "85[58]8A"
    made_by = "FLUKE"
    over_range, cycle = 2.02, 0.02
    reading_reply = NUMBER
    high_impedance = (f"{_VOLTS}:IMP", "AUTO", "AUTO")

    def _own_set_up(self) -> Sequence[str]:
        return f"ROUT:TERM {self.settings.terminals.upper()}", "INIT:CONT OFF", "TRIG:DEL:AUTO ON"

    def _cycles_refusal(self, nplc: float) -> str | None:
        return None if 0.01 <= nplc <= 500 else f"it integrates for 0.01 to 500 line cycles, not {nplc:g}"
