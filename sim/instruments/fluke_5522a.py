"""The Fluke 5522A. Four of its error codes are on record; the others, and all the texts, are our own."""

from collections.abc import Mapping
from typing import ClassVar

from .fluke_calibrator import FlukeCalibrator, Refused, Span

_WIDE, _AUDIO = (10.0, 5e5), (10.0, 3e4)


class Fluke5522A(FlukeCalibrator):
    model = "fluke-5522a"
    hazardous = 33.0
    least: ClassVar[Mapping[str, float]] = {"ACV": 1e-3, "ACI": 29e-6}
    spans = {  # noqa: RUF012
        "DCV": (
            Span("330 mV", 0.33, 1e-7, 0.01, 50.0),
            Span("3.3 V", 3.3, 1e-6, 0.01),
            Span("33 V", 33.0, 1e-5, 0.01),
            Span("330 V", 330.0, 1e-4, 0.005),
            Span("1000 V", 1020.0, 1e-3, 0.005),
        ),
        "ACV": (
            Span("330 mV", 0.33, 1e-6, 0.01, 50.0, _WIDE),
            Span("3.3 V", 3.3, 1e-5, 0.01, 0.0, _WIDE),
            Span("33 V", 33.0, 1e-4, 0.01, 0.0, (10.0, 1e5)),
            Span("330 V", 330.0, 1e-3, 0.005, 0.0, (45.0, 1e5)),
            Span("1000 V", 1020.0, 1e-2, 0.002, 0.0, (45.0, 1e4)),
        ),
        "DCI": (
            Span("330 µA", 330e-6, 1e-9, 10.0),
            Span("3.3 mA", 3.3e-3, 1e-8, 10.0),
            Span("33 mA", 33e-3, 1e-7, 7.0),
            Span("330 mA", 0.33, 1e-6, 7.0),
            Span("3 A", 2.99999, 1e-5, 6.0),
        ),
        "ACI": (
            Span("3.3 mA", 3.3e-3, 1e-8, 7.0, 0.0, _AUDIO),
            Span("33 mA", 33e-3, 1e-7, 5.0, 0.0, _AUDIO),
            Span("330 mA", 0.33, 1e-6, 5.0, 0.0, _AUDIO),
            Span("3 A", 2.99999, 1e-5, 4.0, 0.0, (10.0, 1e4)),
        ),
    }
    faults: ClassVar[Mapping[str, tuple[int, str]]] = {
        "unit": (1305, "Bad unit"),
        "fault pending": (1331, "Cannot operate with an error pending"),
        "tripped": (1503, "Output current limit exceeded"),
        "too large": (506, "Amplitude too large"),
        "too small": (506, "Amplitude too small"),
        "too high": (506, "Frequency too high"),
        "too low": (506, "Frequency too low"),
        "limit": (9001, "Output outside the limits"),
        "beyond new limit": (9002, "Output exceeds the new limit"),
        "compliance": (9003, "Compliance voltage exceeded"),
        "unknown": (9004, "Unknown command"),
        "count": (9005, "Wrong number of parameters"),
        "value": (9006, "Wrong value"),
        "serial only": (9007, "Not allowed over GPIB"),
        "remote only": (9008, "Remote only"),
    }

    def query(self, header: str, parameters: list[str]) -> str:
        match header, parameters:
            case "*IDN?", []:
                return f"FLUKE,5522A,{self.serial},1.1+1.3+1.8"
            case "OUT?", []:
                frequency = f"{self.frequency:.4E}" if self.frequency else "0.00E+00"
                return f"{self.amplitude:.7E},{self.unit},0E+00,0,{frequency}"
            case "OPER?", []:
                return str(int(self.on))
            case "FUNC?", []:
                return self.function
            case "ERR?", []:
                return '{},"{}"'.format(*self.next_fault())
            case _:
                raise Refused("unknown")

    def command(self, header: str, parameters: list[str]) -> None:
        if [header, *parameters] not in (["EARTH", "OPEN"], ["EARTH", "TIED"], ["RANGELCK", "OFF"]):
            raise Refused("unknown")
