"""The Fluke 52120A transconductance amplifier. Its input voltage sets the current."""

from typing import Literal

from ...config.circuit import Output
from ...config.instruments import InstrumentSettings
from ..faults import InstrumentFault
from ..roles import Amplifier
from ..scpi import ScpiDriver
from .manual_amplifier import beyond_amplifier

_GAINS = {2: 1.0, 20: 10.0, 120: 100.0}  # A/V, by range in amperes


def _range_for(largest: float) -> int:
    return next((amperes for amperes in _GAINS if abs(largest) <= amperes), 120)


class AmplifierSettings(InstrumentSettings):
    terminals: Literal["low", "high"] = "low"  # where the load is connected; "low" carries up to 20 A


class Fluke52120A(ScpiDriver, Amplifier):
    model = "fluke-52120a"
    evidence = "weak: one driver; every query and the limits are recalled"
    cannot = frozenset({"limit"})
    identifies_as = ".*52120A.*"
    Settings = AmplifierSettings
    settings: AmplifierSettings  # pyright: ignore[reportIncompatibleVariableOverride]
    _range: int | None = None

    def prepare(self) -> None:
        self._range = None
        self.standby()  # first, because a reset changes the range
        super().prepare()

    def refusal(self, output: Output, load: float) -> str | None:
        if self.settings.terminals == "low" and output.unit == "A" and 20 < abs(output.amplitude) <= 120:
            return f'{output} needs its high-current terminals; connect them, and set terminals = "high"'
        return beyond_amplifier(output, load, 120, 10e3, 4.5)

    def gain(self, largest: float) -> float:
        return _GAINS[_range_for(largest)]

    def configure(self, largest: float) -> None:
        if cause := self.refusal(Output(largest, "A"), 0.0):
            raise InstrumentFault(self.name, cause)
        if self._operating():  # with the input live, a higher range would multiply the current
            raise InstrumentFault(self.name, "its range is changed only in standby")
        self._range, wanted = None, _range_for(largest)
        terminals = f"OUTP:TERM:ROUT {self.settings.terminals.upper()}"
        for command in ("CURR:RANG 2", "INP:TYPE VOLT", terminals, "CURR:LCOM OFF", f"CURR:RANG {wanted}"):
            self._complete(command)
        self.check_errors()
        self._expect_range(wanted)
        self._range = wanted

    def operate(self) -> None:
        self._expect_range(self._range)
        self._complete("OUTP ON")
        self.verify()

    def standby(self) -> None:
        self._complete("OUTP OFF")
        if self._operating():
            raise InstrumentFault(self.name, "it is still operating")

    def verify(self) -> None:
        if not self._operating():
            raise InstrumentFault(self.name, "it is in standby; an open or too high a load makes it trip")
        self._expect_range(self._range)
        self.check_errors()

    def _complete(self, command: str) -> None:
        # Apart, since a refused command would take a joined query with it, and leave only a timeout.
        self.send(command)
        self.match(r"\+?1", self.ask("*OPC?"), "the end of an operation")

    def _operating(self) -> bool:
        return self.match("0|1|OFF|ON", self.ask("OUTP?"), "the state of its output")[0] in ("1", "ON")

    def _expect_range(self, wanted: int | None) -> None:
        if wanted is None:
            raise InstrumentFault(self.name, "it has not been configured")
        reply = self.ask("CURR:RANG?")
        if self.number(reply) != wanted:
            raise InstrumentFault(self.name, f"its range reads {reply}, not the {wanted} A set", reply)
