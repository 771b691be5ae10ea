"""Stanford Research SR830 and SR860 lock-in amplifiers. They share words, but not their indices or bits."""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import ClassVar, Literal

from ...config.instruments import InstrumentSettings
from ...config.quantities import format_quantity
from ..base import NUMBER, Clock, Identity, Link
from ..faults import BadReply, InstrumentFault, Overload
from ..roles import Detector, DetectorState, Reading
from ..scpi import ScpiDriver

_UNLOCKED = 1 << 3
_TRIGGERS = {"sine": 0, "ttl-rising": 1, "ttl-falling": 2}
_RESERVES = {"high": 0, "normal": 1, "low-noise": 2}
_ONE_TWO_FIVE = tuple(float(f"{digit}e{power}") for power in range(-9, 1) for digit in (1, 2, 5))[:-2]
_ONE_THREE = tuple(float(f"{digit}e{power}") for power in range(-6, 5) for digit in (1, 3))


class LockInSettings(InstrumentSettings):
    input: Literal["A", "A-B"] = "A"
    shield: Literal["float", "ground"] = "float"
    reference: Literal["sine", "ttl-rising", "ttl-falling"] = "ttl-rising"  # a generator's sync output
    filter_slope: Literal[6, 12, 18, 24] = 12  # dB per octave


class SR830Settings(LockInSettings):
    reserve: Literal["high", "normal", "low-noise"] = "normal"


class _LockIn(ScpiDriver, Detector):
    """Only its identity is SCPI's. It has no error queue, and an overloaded reading looks like any other."""

    settings: LockInSettings  # pyright: ignore[reportIncompatibleVariableOverride]
    top_frequency: ClassVar[float]
    time_constants: ClassVar[Sequence[float]]  # by index
    scales: ClassVar[Sequence[float]]
    snap: ClassVar[str]
    value: ClassVar[str]
    overloads: ClassVar[Mapping[int, str]]  # by bit of LIAS?
    refiltered: ClassVar[int]  # the bits that say that it may have changed its own filter
    _state: DetectorState | None = None

    @abstractmethod
    def _fixed_settings(self) -> Mapping[str, int]: ...

    @abstractmethod
    def _range_settings(self, full_scale: float) -> Mapping[str, int]: ...

    def prepare(self) -> None:
        self._state = None
        self.send("*RST")  # also clears any offset and expansion, which would alter the readings
        self._after_reset()
        self.send("*CLS")
        slope = self.settings.filter_slope // 6 - 1
        wiring = {"ISRC": int(self.settings.input == "A-B"), "IGND": int(self.settings.shield == "ground")}
        self._set({**self._fixed_settings(), **wiring, "ICPL": 0, "HARM": 1, "SYNC": 0, "OFSL": slope})

    def _after_reset(self) -> None:
        """A reset leaves the sine output live, and it cannot be switched off: turn it down."""

    def check_errors(self) -> None:
        status = self._integer("*ESR?", 255)
        if status >> 7 & 1:  # `prepare` cleared this
            raise InstrumentFault(self.name, "it was switched off and on", str(status))
        if causes := [text for bit, text in ((4, "could not execute"), (5, "illegal")) if status >> bit & 1]:
            raise InstrumentFault(self.name, f"it refused a command: {', '.join(causes)}", str(status))

    def refusal(self, frequency: float, time_constant: float) -> str | None:
        if not 1e-3 <= frequency <= self.top_frequency:
            top = format_quantity(self.top_frequency, "Hz")
            return f"{format_quantity(frequency, 'Hz')} is outside its 1 mHz to {top}"
        if not self.time_constants[0] <= time_constant <= self.time_constants[-1]:
            least = format_quantity(self.time_constants[0], "s")
            return f"a time constant of {format_quantity(time_constant, 's')} is outside its {least} to 30 ks"
        return None

    def configure(self, largest: float, time_constant: float) -> DetectorState:
        if cause := _LockIn.refusal(self, 1.0, time_constant):
            raise InstrumentFault(self.name, cause)
        self._state = None
        full_scale = min((scale for scale in self.scales if scale >= largest), default=1.0)
        nearest = min(self.time_constants, key=lambda choice: abs(math.log(choice / time_constant)))
        self._set({**self._range_settings(full_scale), "OFLT": self.time_constants.index(nearest)})
        self._state = DetectorState(full_scale, nearest, self.settings.filter_slope // 6)
        return self._state

    def detect(self) -> tuple[Reading, Reading]:
        if self._state is None:
            raise InstrumentFault(self.name, "it has not been configured")
        # The status is latched. The first reading of it holds the past, and only the second is judged.
        past = self._integer("LIAS?", 65535)
        reply = self.ask(self.snap)
        values = self.match(f"({self.value}),({self.value})", reply)
        status = self._integer("LIAS?", 65535)
        scale = format_quantity(self._state.full_scale, "V")
        if over := [part for bit, part in self.overloads.items() if status >> bit & 1]:
            raise Overload(self.name, f"{over[0]} overload on the {scale} range", reply)
        if status & _UNLOCKED:
            raise BadReply(self.name, "it is not locked to its reference; check the reference cable", reply)
        if (past | status) & self.refiltered:
            self._expect("OFLT", self.time_constants.index(self._state.time_constant))
        x, y = float(values[1]), float(values[2])
        if max(abs(x), abs(y)) > 1.1 * self._state.full_scale:  # as when a reply has lost its exponent
            raise BadReply(self.name, f"{reply!r} is impossible on the {scale} range with no overload", reply)
        return Reading(x, reply, "in-phase"), Reading(y, reply, "quadrature")

    def _set(self, settings: Mapping[str, int]) -> None:
        for word, index in settings.items():
            self.send(f"{word} {index}")
        self.check_errors()
        for word, index in settings.items():  # afterwards, because one setting can move another
            self._expect(word, index)

    def _expect(self, word: str, index: int) -> None:
        if (found := self._integer(f"{word}?", 99999)) != index:
            raise InstrumentFault(self.name, f"{word}? reads {found}, not the {index} set", str(found))

    def _integer(self, query: str, most: int) -> int:
        reply = self.ask(query)
        value = int(self.match("0|[1-9][0-9]{0,4}", reply, f"an answer to {query}")[0])
        if value > most:
            raise BadReply(self.name, f"{reply!r} is not an answer to {query}", reply)
        return value


class SR830(_LockIn):
    model = "srs-sr830"
    evidence = "manual or two drivers, with real replies"
    identifies_as = "SR830"
    Settings = SR830Settings
    settings: SR830Settings  # pyright: ignore[reportIncompatibleVariableOverride]
    top_frequency = 102e3
    time_constants = _ONE_THREE[2:]
    scales = _ONE_TWO_FIVE[1:]
    snap = "SNAP? 1,2"
    value = r"-?(?:[01](?:\.[0-9]{1,9})?|[1-9](?:\.[0-9]{1,5})?e-0[0-9]{2})"
    overloads: ClassVar[Mapping[int, str]] = {0: "input", 1: "filter", 2: "output"}
    refiltered = 1 << 4 | 1 << 5

    def __init__(self, name: str, settings: InstrumentSettings, link: Link, clock: Clock) -> None:
        super().__init__(name, settings, link, clock)
        if settings.interface == "serial":
            self.command_end = self.reply_end = "\r"

    def identify(self) -> Identity:
        self._choose_port()
        return super().identify()

    def refusal(self, frequency: float, time_constant: float) -> str | None:
        if frequency > 199.21 and time_constant > 30:
            return "above 200 Hz its longest time constant is 30 s"
        return super().refusal(frequency, time_constant)

    def _choose_port(self) -> None:
        """It answers only on the port that it was last told to use."""
        self.send("OUTX 0" if self.settings.interface == "serial" else "OUTX 1")

    def _after_reset(self) -> None:
        self._choose_port()
        self.send("SLVL 0.004")

    def _fixed_settings(self) -> Mapping[str, int]:
        trigger, reserve = _TRIGGERS[self.settings.reference], _RESERVES[self.settings.reserve]
        return {"FMOD": 0, "RSLP": trigger, "ILIN": 0, "RMOD": reserve}

    def _range_settings(self, full_scale: float) -> Mapping[str, int]:
        return {"SENS": self.scales.index(full_scale)}


class SR860(_LockIn):
    model = "srs-sr860"
    evidence = "two drivers, one of them the maker's; no real reading was seen"
    identifies_as = "SR860|SR865A?"
    Settings = LockInSettings
    top_frequency = 500e3
    time_constants = _ONE_THREE
    scales = _ONE_TWO_FIVE[::-1]
    snap = "SNAP? 0,1"
    value = NUMBER
    overloads: ClassVar[Mapping[int, str]] = {
        4: "input",
        0: "output",
        1: "output",
        6: "filter",
        **dict.fromkeys(range(8, 12), "data channel"),
    }
    refiltered = 0
    _input_ranges = (1.0, 0.3, 0.1, 0.03, 0.01)

    def _after_reset(self) -> None:
        self.send("SLVL 1e-9")

    def _fixed_settings(self) -> Mapping[str, int]:
        # The advanced filters are not equal RC stages, and settle in another way.
        return {"RSRC": 1, "RTRG": _TRIGGERS[self.settings.reference], "REFZ": 1, "IVMD": 0, "ADVFILT": 0}

    def _range_settings(self, full_scale: float) -> Mapping[str, int]:
        # It is the input range that decides noise and overload. Leave room for the signal's peak.
        fits = [index for index, volts in enumerate(self._input_ranges) if volts >= 1.5 * full_scale]
        return {"IRNG": max(fits, default=0), "SCAL": self.scales.index(full_scale)}
