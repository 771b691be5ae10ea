"""The Clarke-Hess 8100 transconductance amplifier. It cannot be asked for its range, or whether it is on."""

import re

from ...config.circuit import Output
from ..base import Driver, Identity
from ..faults import BadReply, InstrumentFault, WrongInstrument
from ..roles import Amplifier
from .manual_amplifier import beyond_amplifier

# Amperes and A/V, by the number in the command. The last range takes 1 V for its full scale, and not 2 V.
_RANGES = ((0.002, 0.001), (0.02, 0.01), (0.2, 0.1), (2.0, 1.0), (20.0, 10.0), (100.0, 100.0))


def _range_for(largest: float) -> int:
    return next((n for n, (amperes, _) in enumerate(_RANGES) if abs(largest) <= amperes), len(_RANGES) - 1)


class ClarkeHess8100(Driver, Amplifier):
    model = "clarke-hess-8100"
    evidence = (
        "weak: one program; no manual or real reply was seen; its frequency and compliance are recalled"
    )
    cannot = frozenset({"readback", "limit"})
    _configured = _on = False

    def identify(self) -> Identity:
        """The text is not on record, so any that names the model will do."""
        reply = self.ask("*IDN?")
        text = self.match(r"[ -~]*[A-Za-z][ -~]*", reply, "an identity")[0].strip()
        if not re.search(r"(?<!\d)8100(?!\d)", text):
            fault = WrongInstrument if text.count(",") == 3 else BadReply
            raise fault(self.name, f'expected a {self.settings.model}, but it says "{text}"', reply)
        fields = [field.strip() for field in text.split(",")]
        return Identity(text, fields[2] if len(fields) == 4 and fields[2] not in ("", "0") else None)

    def prepare(self) -> None:
        self._configured = False
        self.standby()  # first, because a reset changes the range
        for command in ("*RST", "*CLS", "SB"):
            self.send(command)
        self.check_errors()

    def check_errors(self) -> None:
        if events := self._events():
            self._configured = False
            cause = "it was switched off and on" if events & 128 else f"it reports the event status {events}"
            raise InstrumentFault(self.name, cause, str(events))

    def refusal(self, output: Output, load: float) -> str | None:
        return beyond_amplifier(output, load, 100, 100e3, 7)

    def gain(self, largest: float) -> float:
        return _RANGES[_range_for(largest)][1]

    def configure(self, largest: float) -> None:
        if cause := self.refusal(Output(largest, "A"), 0.0):
            raise InstrumentFault(self.name, cause)
        self._configured = self._on = False
        self.send("SB")
        self.send(f"R{_range_for(largest)}")
        self.check_errors()
        self._configured = True

    def operate(self) -> None:
        self.check_errors()  # after a power cut it is on another range
        if not self._configured:
            raise InstrumentFault(self.name, "it has not been configured")
        self.send("OP")
        self.check_errors()
        self._on = True

    def standby(self) -> None:
        self._on = False
        self.send("SB")
        if self._events():  # the answer shows that it is listening; an old error must not fail the safe state
            self._configured = False

    def verify(self) -> None:
        """Only that it has reported nothing since it was switched on, which `cannot` declares."""
        self.check_errors()
        if not self._on:
            raise InstrumentFault(self.name, "it was last sent to standby")

    def _events(self) -> int:
        return int(self.match(r"0|[1-9]\d{0,2}", self.ask("*ESR?"), "an event status")[0])
