"""The HP, Agilent or Keysight 3458A multimeter, which has a language of its own.

NDIG? follows from docs/3458a/3458A_Programming_Guide.md in dlebed/cal-dmm: any setting can be asked for
with a question mark (section 3), and NDIG is 7 at power-on and after RESET (section 4).
"""

import re

from ...config.quantities import format_quantity
from ..base import Driver, Identity
from ..faults import BadReply, InstrumentFault, Overload, WrongInstrument
from ..roles import Reading, Voltmeter

_FULL_SCALE = {0.1: 0.12, 1: 1.2, 10: 12.0, 100: 120.0, 1000: 1050.0}
_READING = r"[-+ ]\d\.\d{8,9}E[-+]\d\d"  # without its sign or blank, it has lost its start
_SETTING = r" ?\+?\d+(?:\.\d*)?(?:E[-+]\d\d)?"
_OVERLOAD = 1e38
# An error's number is 100 plus its bit. Those in the 200s are of its hardware.
_OF_COMMANDS = ("103", "104", "105", "106")  # syntax and parameters
_OF_CALIBRATION = ("101", "109", "110")
_DIGITS = 8  # of the display alone. It wakes with fewer, which is how a power cut shows.


class Keysight3458A(Driver, Voltmeter):
    model = "keysight-3458a"
    evidence = (
        "manual or two drivers; NDIG? and the steps of NPLC from one driver's guide; "
        "the form of a real reading is recalled"
    )
    _full_scale: float | None = None  # None until it is configured, and once its settings are lost
    _takes = 0.0
    _width = 0  # of its readings, which differs between meters
    _started = False
    _unfit: str | None = None  # kept here, since reading the error clears it in the meter

    def identify(self) -> Identity:
        reply = self.ask("ID?")
        if re.fullmatch(r"HP ?(?!3458A)\d{4}[A-Z]", reply):
            raise WrongInstrument(
                self.name, f'expected a {self.settings.model}, but it says "{reply}"', reply
            )
        return Identity(self.match("(?:HP|(?i:Agilent|Keysight)) ?3458A", reply, "its identity")[0])

    def reset_link(self) -> None:
        self._started = False
        super().reset_link()
        # It wakes free-running and with no EOI: a drain, or a Prologix adapter's read, would never end.
        self.send("TARM HOLD")
        self.send("END ALWAYS")

    def prepare(self) -> None:
        self._full_scale, self._started = None, False
        # Without INBUF ON it would hold the whole bus through a reading, and with it any standby command.
        for command in ("PRESET NORM", "INBUF ON", "END ALWAYS", "OFORMAT ASCII", "TARM HOLD"):
            self.send(command)
        left = [error for error in self._errors() if not error.startswith(_OF_COMMANDS)]
        for error in left:
            self.remark(f"it reports {error}, from before it was set up", warning=True)
        self._report([error for error in left if error.startswith(("2", *_OF_CALIBRATION))])

    def check_errors(self) -> None:
        self._report(self._errors())

    def refusal(self, largest: float, nplc: float) -> str | None:
        if not abs(largest) <= 1050:
            return f"{format_quantity(largest, 'V')} is beyond its 1050 V range"
        if not (0 < nplc < 1 or nplc in range(1, 10) or nplc in range(10, 1001, 10)):
            return (
                f"it cannot integrate for {nplc:g} line cycles; "
                "give less than 1, a whole number to 10, or a multiple of 10 to 1000"
            )
        return None

    def configure(self, largest: float, nplc: float) -> float:
        if cause := self.refusal(largest, nplc):
            raise InstrumentFault(self.name, cause)
        self._abandon()
        self.prepare()
        chosen = next((name for name, full in _FULL_SCALE.items() if abs(largest) < full), 1000)
        for command in ("TRIG AUTO", "NRDGS 1,AUTO", f"DCV {chosen}", f"NPLC {nplc:g}", "AZERO ON"):
            self.send(command)
        self.send("FIXEDZ OFF")
        self.send(f"NDIG {_DIGITS}")
        self.check_errors()
        reply = self.ask("NPLC?")
        if abs(self.number(reply, _SETTING) - nplc) > 1e-4 + nplc * 1e-3:
            raise InstrumentFault(self.name, f"it integrates for {reply} line cycles, not {nplc:g}", reply)
        # Autozero doubles the time. On 60 Hz mains it is a sixth shorter.
        self._full_scale, self._takes, self._width = _FULL_SCALE[chosen], 0.005 + 0.04 * nplc, 0
        return self._takes

    def start(self) -> None:
        self._abandon()
        if self._full_scale is None:
            raise InstrumentFault(self.name, "it has not been configured, or has lost its settings")
        self.send("TARM SGL")
        self._started = True

    def fetch(self) -> Reading:
        if not self._started:
            self.start()
        self._started, full_scale = False, self._full_scale or 0.0
        reply = self.receive(self._takes)
        value = self.number(reply, _READING)
        if self.number(self.ask("NDIG?"), _SETTING) != _DIGITS:
            self._full_scale = None
            raise InstrumentFault(self.name, "it has been reset, or switched off and on", reply)
        if abs(value) == _OVERLOAD:
            raise Overload(self.name, f"overload beyond {format_quantity(full_scale, 'V')}", reply)
        self._width = self._width or len(reply)
        if abs(value) > full_scale * 1.01 or len(reply) != self._width:
            raise BadReply(self.name, f"{reply!r} is not a reading of its present range", reply)
        self.check_errors()
        return Reading(value, reply)

    def _abandon(self) -> None:
        """A reading that nobody fetched must not pass for the next one."""
        if self._started:
            self._started = False
            self.receive(self._takes)

    def _errors(self) -> list[str]:
        errors: list[str] = []
        while len(errors) < 32:
            reply = self.ask("ERRSTR?").strip()
            if reply == '0,"NO ERROR"':
                break
            errors.append(self.match(r'[12]\d\d,"[ !#-~]*"', reply, "an error")[0])
        return errors

    def _report(self, errors: list[str]) -> None:
        self._unfit = self._unfit or "; ".join(e for e in errors if e.startswith(_OF_CALIBRATION))
        if self._unfit:
            mend = "have its calibration seen to; it may not say so again before it is next switched on"
            raise WrongInstrument(self.name, f"it reports {self._unfit}: {mend}", self._unfit)
        if errors:
            raise InstrumentFault(self.name, f"it reports {'; '.join(errors)}", errors[0])
