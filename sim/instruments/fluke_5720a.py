"""The Fluke 5700A, 5720A and 5730A, with no amplifier or wideband option. The fault texts are our own."""

from collections.abc import Mapping
from typing import ClassVar

from .fluke_calibrator import FlukeCalibrator, Refused, Span

_WIDE, _AUDIO = (10.0, 1.1999e6), (10.0, 1e4)


class Fluke5720A(FlukeCalibrator):
    model = "fluke-5720a"
    hazardous = 22.0
    least: ClassVar[Mapping[str, float]] = {"ACV": 220e-6, "ACI": 9e-6}
    spans: ClassVar[Mapping[str, tuple[Span, ...]]] = {
        "DCV": (
            Span("DC220MV", 0.22, 1e-8, 0.05, 50.0),
            Span("DC2_2V", 2.2, 1e-7, 0.05),
            Span("DC11V", 11.0, 1e-6, 0.05),
            Span("DC22V", 22.0, 1e-6, 0.05),
            Span("DC220V", 220.0, 1e-5, 0.05),
            Span("DC1100V", 1100.0, 1e-4, 0.02),
        ),
        "ACV": (
            Span("AC2_2MV", 2.2e-3, 1e-9, 0.05, 50.0, _WIDE),
            Span("AC22MV", 22e-3, 1e-8, 0.05, 50.0, _WIDE),
            Span("AC220MV", 0.22, 1e-7, 0.05, 50.0, _WIDE),
            Span("AC2_2V", 2.2, 1e-6, 0.05, 0.0, _WIDE),
            Span("AC22V", 22.0, 1e-5, 0.05, 0.0, _WIDE),
            Span("AC220V", 220.0, 1e-4, 0.05, 0.0, _WIDE),
            Span("AC1100V", 1100.0, 1e-3, 0.006, 0.0, (15.0, 1e3)),
        ),
        "DCI": (
            Span("DC220UA", 220e-6, 1e-10, 10.0),
            Span("DC2_2MA", 2.2e-3, 1e-9, 10.0),
            Span("DC22MA", 22e-3, 1e-8, 10.0),
            Span("DC220MA", 0.22, 1e-7, 10.0),
            Span("DC2_2A", 2.2, 1e-6, 3.0),
        ),
        "ACI": (
            Span("AC220UA", 220e-6, 1e-9, 7.0, 0.0, _AUDIO),
            Span("AC2_2MA", 2.2e-3, 1e-8, 7.0, 0.0, _AUDIO),
            Span("AC22MA", 22e-3, 1e-7, 7.0, 0.0, _AUDIO),
            Span("AC220MA", 0.22, 1e-6, 7.0, 0.0, _AUDIO),
            Span("AC2_2A", 2.2, 1e-5, 1.4, 0.0, (20.0, 1e4)),
        ),
    }
    faults: ClassVar[Mapping[str, tuple[int, str]]] = {
        "wideband": (800, "No wideband option"),
        "limit": (815, "Output outside the limits"),
        "too large": (816, "Amplitude too large"),
        "too small": (817, "Amplitude too small"),
        "too high": (818, "Frequency too high"),
        "too low": (819, "Frequency too low"),
        "combination": (820, "Impossible amplitude and frequency"),
        "beyond new limit": (856, "Output exceeds the new limit"),
        "tripped": (1301, "Tripped to standby"),
        "compliance": (1819, "Compliance voltage exceeded"),
        "unknown": (2200, "Unknown command"),
        "count": (2201, "Wrong number of parameters"),
        "unit": (2206, "Wrong unit"),
        "value": (2207, "Wrong value"),
        "serial only": (2211, "Not allowed over GPIB"),
        "remote only": (2213, "Remote only"),
        "fault pending": (2232, "Cannot operate with a fault pending"),
    }

    def query(self, header: str, parameters: list[str]) -> str:
        match header, parameters:
            case "*IDN?", []:
                return f"FLUKE,{self.settings.model.removeprefix('fluke-').upper()},{self.serial},1.0+B+*"
            case "OUT?", []:
                return f"{self.amplitude:.6E},{self.unit},{self.frequency:.6E}"
            case "RANGE?", []:
                return self.span.name
            case "EXPLAIN?", [code]:
                texts = {str(number): text for number, text in self.faults.values()}
                return f'"{texts.get(code, "No such fault")}"'
            case _:
                raise Refused("unknown")

    def command(self, header: str, parameters: list[str]) -> None:
        match header, parameters:
            case ("SP_SET", ["COMP"]) | ("EXTSENSE" | "WBAND" | "RANGELCK", ["OFF"]):
                pass
            case "CUR_POST", ["NORMAL" | "AUX"]:
                pass
            case "XFER", ["ON" | "OFF"] if self.settings.model != "fluke-5700a":
                pass
            case "WBAND", ["ON"]:
                raise Refused("wideband")
            case _:
                raise Refused("unknown")

    def check(self, function: str, amplitude: float, frequency: float) -> None:
        if function == "ACV" and (amplitude * frequency > 2.2e7 or (amplitude > 250 and frequency < 50)):
            raise Refused("combination")
