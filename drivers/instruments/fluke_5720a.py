"""The Fluke 5700A, 5720A and 5730A calibrators, on their main output and with no amplifier."""

from collections.abc import Mapping
from typing import ClassVar

from ...config.circuit import Output
from ..faults import BadReply
from .fluke_calibrator import SETTING, CalibratorSettings, FlukeCalibrator, Range

_VOLTS, _AMPERES = (10.0, 1.1999e6), (10.0, 1e4)  # the frequencies of most ranges
_REMOTE_ON_A_BUS = "2211"


class Fluke5720ASettings(CalibratorSettings):
    ac_transfers: bool = True  # its own corrections of an ac voltage, which come as small steps


class Fluke5720A(FlukeCalibrator):
    model = "fluke-5720a"
    also = ("fluke-5700a", "fluke-5730a")
    evidence = (
        "manual or two drivers; LIMIT, EXPLAIN?, serial set-up and most limits from one driver; "
        "resolutions and ac load currents are recalled"
    )
    identifies_as = "57[023]0A"
    Settings = Fluke5720ASettings
    settings: Fluke5720ASettings  # pyright: ignore[reportIncompatibleVariableOverride]
    hazardous = 22.0
    output_reply = f"{SETTING},([A-Z]+),{SETTING}"
    altering: ClassVar[Mapping[int, str]] = {
        4: "external sensing",
        8: "an amplifier",
        256: "an offset",
        512: "a scale factor",
        1024: "the wideband output",
    }
    ranges: ClassVar[Mapping[tuple[str, bool], tuple[Range, ...]]] = {
        ("V", False): (
            Range(0.22, -8, 0.05, resistance=50.0),
            Range(2.2, -7, 0.05),
            Range(22, -6, 0.05),
            Range(220, -5, 0.05),
            Range(1100, -4, 0.02),
        ),
        ("V", True): (
            Range(0.0022, -9, 0.05, resistance=50.0, least=220e-6, hertz=_VOLTS),
            Range(0.022, -8, 0.05, resistance=50.0, hertz=_VOLTS),
            Range(0.22, -7, 0.05, resistance=50.0, hertz=_VOLTS),
            Range(2.2, -6, 0.05, hertz=_VOLTS),
            Range(22, -5, 0.05, hertz=_VOLTS),
            Range(220, -4, 0.05, hertz=_VOLTS),
            Range(1100, -3, 0.006, hertz=(15.0, 1e3)),
        ),
        ("A", False): (
            Range(220e-6, -10, 10),
            Range(0.0022, -9, 10),
            Range(0.022, -8, 10),
            Range(0.22, -7, 10),
            Range(2.2, -6, 3),
        ),
        ("A", True): (
            Range(220e-6, -9, 7, least=9e-6, hertz=_AMPERES),
            Range(0.0022, -8, 7, hertz=_AMPERES),
            Range(0.022, -7, 7, hertz=_AMPERES),
            Range(0.22, -6, 7, hertz=_AMPERES),
            Range(2.2, -5, 1.4, hertz=(20.0, 1e4)),
        ),
    }

    def resynchronise(self) -> None:
        """Its serial port comes in terminal mode, whose replies carry prose and confirm no standby."""
        if self.settings.interface != "serial":
            return super().resynchronise()
        try:
            super().resynchronise()
            self._status()
        except BadReply:
            self._answer_plainly()
            self.drain()
            super().resynchronise()

    def prepare(self) -> None:
        if self.settings.interface == "serial":
            self._answer_plainly()
        super().prepare()

    def refusal(self, output: Output, load: float) -> str | None:
        if cause := super().refusal(output, load):
            return cause
        if output.unit == "V" and output.amplitude * output.frequency > 2.2e7:
            return f"{output} is above its limit of 2.2e7 for volts times hertz"
        if output.unit == "V" and output.amplitude > 250 and 0 < output.frequency < 50:
            return f"{output} is above the 250 V that it makes below 50 Hz"
        return None

    def set(self, output: Output) -> Output:
        made = super().set(output)
        if made.frequency and made.unit == "V" and not self.settings.ac_transfers:
            self._change("XFER OFF")
        return made

    def _answer_plainly(self) -> None:
        self.send("REMOTE")
        self.send("SP_SET COMP")

    def _next_fault(self) -> str | None:
        code = self._fault_code()
        # A socket may lead to a GPIB gateway, where REMOTE is needless and is refused.
        for _ in range(16):
            if code == _REMOTE_ON_A_BUS and self.settings.interface == "socket":
                code = self._fault_code()
        if code == "0":
            return None
        text = self.match('"([ -~]*)"', self.ask(f"EXPLAIN? {code}"), "an explanation")[1]
        return f"fault {code} ({text})"

    def _fault_code(self) -> str:
        return self.match(r"0|[1-9]\d{0,4}", self.ask("FAULT?"), "a fault code")[0]
