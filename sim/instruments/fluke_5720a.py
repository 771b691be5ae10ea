"""The Fluke 5700A, 5720A and 5730A, with the 5725A and the wideband option. The fault texts are our own."""

from collections.abc import Mapping
from typing import ClassVar, Literal

from ..bench import Bench, Drive
from .fluke_calibrator import SWITCH, CalibratorTraits, FlukeCalibrator, Refused, Span

_WIDE, _AUDIO = (10.0, 1.1999e6), (10.0, 1e4)
_AMPLIFIER = {
    "ACV": Span("AC5725V", 1100.0, 1e-3, 0.05, 0.0, (40.0, 1e5)),
    "DCI": Span("DC5725A", 11.0, 1e-5, 4.0),
    "ACI": Span("AC5725A", 11.0, 1e-4, 3.0, 0.0, (40.0, 1e4)),
}
_WIDEBAND = tuple(
    Span(f"WB{name}", top, resolution, 1.0, 50.0, (10.0, 30e6))
    for name, top, resolution in (
        ("1_1MV", 1.1e-3, 1e-8), ("3_3MV", 3.3e-3, 1e-8), ("11MV", 11e-3, 1e-7), ("33MV", 33e-3, 1e-7),
        ("110MV", 0.11, 1e-6), ("330MV", 0.33, 1e-6), ("1_1V", 1.1, 1e-5), ("3_5V", 3.5, 1e-5),
    )
)  # fmt: skip
_POSTS = {"normal": "NORMAL", "aux": "AUX", "amplifier": "IB5725"}


class Fluke5720ATraits(CalibratorTraits):
    """The circuit is wired as the station says. By default, so is the calibrator equipped."""

    amplifier: bool | None = None
    wideband: bool | None = None
    current_terminals: Literal["normal", "aux", "amplifier"] = "normal"  # as the last user left them
    sense_leads: Literal["connected", "open"] = "connected"
    zero_due: bool = False  # it queues a reminder as it is set up


class Fluke5720A(FlukeCalibrator):
    Traits = Fluke5720ATraits
    model = "fluke-5720a"
    hazardous = 22.0
    least: ClassVar[Mapping[str, float]] = {"ACV": 220e-6, "ACI": 9e-6}
    spans = {  # noqa: RUF012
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
        "sense": (835, "No external sense on this range"),
        "beyond new limit": (856, "Output exceeds the new limit"),
        "tripped": (1301, "Tripped to standby"),
        "zero due": (1303, "Dc zero is due"),
        "compliance": (1819, "Compliance voltage exceeded"),
        "unknown": (2200, "Unknown command"),
        "count": (2201, "Wrong number of parameters"),
        "unit": (2206, "Wrong unit"),
        "value": (2207, "Wrong value"),
        "serial only": (2211, "Not allowed over GPIB"),
        "remote only": (2213, "Remote only"),
        "fault pending": (2232, "Cannot operate with a fault pending"),
    }

    def __init__(self, name: str, bench: Bench) -> None:
        settings, traits = (
            bench.setup.station.instruments[name],
            bench.table(self.Traits, "instruments", name),
        )
        self.fitted = {
            key: bool(getattr(settings, key, False) if getattr(traits, key) is None else getattr(traits, key))
            for key in ("amplifier", "wideband")
        }
        self.posts = _POSTS[getattr(traits, "current_terminals", "normal")]
        self.sense = self.wideband = False
        self.variant = (
            settings.model[6:].upper() if settings.model in ("fluke-5700a", "fluke-5730a") else "5720A"
        )
        if self.fitted["amplifier"]:
            self.spans = {
                **self.spans,
                **{key: (*self.spans[key], _AMPLIFIER[key]) for key in ("DCI", "ACI")},
            }
        super().__init__(name, bench)

    def reset(self) -> None:
        self.sense = self.wideband = False
        super().reset()

    def query(self, header: str, parameters: list[str]) -> str:
        match header, parameters:
            case "*IDN?", []:
                return f"FLUKE,{self.variant},{self.serial},1.0+B+{'B' if self.fitted['amplifier'] else '*'}"
            case "OUT?", []:
                return f"{self.amplitude:.6E},{self.unit},{self.frequency:.6E}"
            case "RANGE?", []:
                return self.span.name
            case "CUR_POST?", []:
                return self.posts
            case "EXPLAIN?", [code]:
                texts = {str(number): text for number, text in self.faults.values()}
                return f'"{texts.get(code, "No such fault")}"'
            case _:
                raise Refused("unknown")

    def command(self, header: str, parameters: list[str]) -> None:
        match header, parameters:
            case ("SP_SET", ["COMP"]) | ("RANGELCK", ["OFF"]):
                pass
            case "REM_MODE", ["SERIAL" | "ENET", "COMP"] if self.variant == "5730A":
                pass
            case "CUR_POST", [posts] if posts in ("NORMAL", "AUX") or (
                posts == "IB5725" and self.fitted["amplifier"]
            ):
                self.posts = posts
                if self.traits.zero_due:
                    self._queue("zero due")
            case "XFER", ["ON" | "OFF"] if self.variant != "5700A":
                if (
                    self.function != "ACV"
                    or self.wideband
                    or self.amplitude >= 220
                    or self.frequency >= 120e3
                ):
                    raise Refused("combination")
            case "EXTSENSE", [state] if state in SWITCH:
                if SWITCH[state] and (self.unit != "V" or self.span.resistance):
                    raise Refused("sense")
                self.sense = SWITCH[state]
            case "WBAND", [state] if state in SWITCH:
                if SWITCH[state] and not self.fitted["wideband"]:
                    raise Refused("wideband")
                if SWITCH[state] != self.wideband:
                    self.on, self.wideband = False, SWITCH[state]
                    self.amplitude, self.unit = 0.2236 * self.wideband, "V"  # 0 dBm
                    self.frequency = 1e3 * self.wideband
                    self._publish()
            case _:
                raise Refused("unknown")

    def modes(self) -> int:
        due = self.traits.zero_due and self.variant == "5730A"
        return 4 * self.sense + 8 * (self.span in _AMPLIFIER.values()) + 1024 * self.wideband + 8192 * due

    def terminals(self, drive: Drive) -> Drive:
        posts = _POSTS[getattr(self.settings, "current_terminals", "normal")]
        wired = self.wideband == getattr(self.settings, "wideband", False)
        if not wired or (self.unit == "A" and self.posts != posts):
            return drive._replace(on=False)
        # The wideband output displays the volts across 50 Ω, which are half of its emf.
        return drive._replace(amplitude=2 * drive.amplitude) if self.wideband else drive

    def burden(self) -> float:
        return 2.0 if self.span.name == "DC2_2A" and abs(self.amplitude) > 1 else self.span.burden

    def check(self, function: str, amplitude: float, frequency: float) -> None:
        span = self._span(function, amplitude, frequency)
        if self.wideband:
            if function != "ACV" or amplitude < 300e-6:
                raise Refused("too small" if function == "ACV" else "combination")
        elif span == _AMPLIFIER["ACV"]:
            if amplitude > 750 and frequency > 30e3:
                raise Refused("combination")
        elif function == "ACV" and (amplitude * frequency > 2.2e7 or (amplitude > 250 and frequency < 50)):
            raise Refused("combination")
        if span in (_AMPLIFIER["DCI"], _AMPLIFIER["ACI"]) and self.posts != "IB5725":
            raise Refused("too large")
        if self.sense and (function.endswith("I") or span.resistance):
            raise Refused("sense")

    def _span(self, function: str, amplitude: float, frequency: float) -> Span:
        if self.wideband:
            return next((span for span in _WIDEBAND if abs(amplitude) < span.top), _WIDEBAND[-1])
        span = super()._span(function, amplitude, frequency)
        return (
            _AMPLIFIER["ACV"]
            if span.name == "AC1100V" and self.fitted["amplifier"] and frequency >= 40
            else span
        )

    def _check_load(self) -> None:
        if self.on and self.sense and self.traits.sense_leads == "open":
            self._trip("tripped")
        super()._check_load()
