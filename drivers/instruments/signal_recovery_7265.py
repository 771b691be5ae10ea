"""The Signal Recovery 7265 lock-in amplifier. A setting sent without its argument is its query."""

import math
import re
from collections import deque
from collections.abc import Mapping
from typing import ClassVar, Literal

from ...config.instruments import InstrumentSettings
from ...config.quantities import format_quantity
from ..base import NUMBER, Clock, Driver, Identity, Link
from ..faults import BadReply, InstrumentFault, Overload, WrongInstrument
from ..roles import Detector, DetectorState, Reading


def _one_two_five(first: int, powers: range, skipped: int) -> dict[float, int]:
    values = [float(f"{digit}e{power}") for power in powers for digit in (1, 2, 5)][skipped:-2]
    return {value: index for index, value in enumerate(values, first)}


_SCALES = _one_two_five(1, range(-9, 1), 1)  # 2 nV to 1 V
_TIME_CONSTANTS = _one_two_five(7, range(-3, 5), 2)  # from 5 ms: the shorter ones are for its fast outputs
_OVERLOADS = {6: "input", 4: "output", 3: "output"}  # by bit of N; bits 1 and 2 are of its analogue outputs
_UNLOCKED = 1 << 7


class SignalRecoverySettings(InstrumentSettings):
    input: Literal["A", "A-B"] = "A"
    shield: Literal["float", "ground"] = "float"
    reference: Literal["sine", "ttl-rising"] = "ttl-rising"  # at the front, or at the rear
    filter_slope: Literal[6, 12, 18, 24] = 12  # dB per octave


class SignalRecovery7265(Driver, Detector):
    model = "signal-recovery-7265"
    evidence = (
        "two drivers; the status bits from the 7220's manual; no real reading was seen; "
        "XOF, YOF and the serial echo are recalled"
    )
    framing: ClassVar[Mapping[str, int | str]] = {"data_bits": 7, "parity": "even"}
    command_end = "\r\n"
    Settings = SignalRecoverySettings
    settings: SignalRecoverySettings  # pyright: ignore[reportIncompatibleVariableOverride]
    _state: DetectorState | None = None

    def __init__(self, name: str, settings: InstrumentSettings, link: Link, clock: Clock) -> None:
        super().__init__(name, settings, link, clock)
        self._sent: deque[str] = deque(maxlen=8)

    def send(self, command: str) -> None:
        self._sent.append(command)
        super().send(command)

    def receive(self, takes: float = 0.0) -> str:
        """Without the NUL that may follow a number, and on a serial line without prompts and echoes."""
        for _ in range(20):
            line = super().receive(takes).replace("\0", "")
            if self.settings.interface != "serial":
                return line
            if (line := line.lstrip("*?\r\n")) and line not in self._sent:
                return line
        raise BadReply(self.name, "it sends nothing but prompts and echoes")

    def identify(self) -> Identity:
        reply = self.ask("ID")
        if re.fullmatch(r"7\d{3}", reply) and reply != "7265":
            raise WrongInstrument(
                self.name, f'expected a {self.settings.model}, but it says "{reply}"', reply
            )
        return Identity(self.match("7265", reply, "its identity")[0])

    def prepare(self) -> None:
        settings, self._state = self.settings, None
        self._set(
            {
                "OA.": 0,  # its oscillator cannot be switched off
                "IMODE": 0,
                "VMODE": 1 if settings.input == "A" else 3,
                "FLOAT": int(settings.shield == "float"),
                "CP": 0,
                "FET": 1,
                "IE": 2 if settings.reference == "sine" else 1,
                "REFN": 1,
                "REFP.": 0,
                "AUTOMATIC": 1,
                "XOF": 0,  # an offset left by the last user would move every null
                "YOF": 0,
            }
        )

    def check_errors(self) -> None:
        """Its status byte tells only of the last command."""
        if (status := self._byte("ST")) & 0b110:
            cause = "it does not know" if status & 0b10 else "it refused the value in"
            raise InstrumentFault(self.name, f'{cause} "{self._sent[-2]}"', str(status))

    def refusal(self, frequency: float, time_constant: float) -> str | None:
        if not 1e-3 <= frequency <= 250e3:
            return f"{format_quantity(frequency, 'Hz')} is outside its 1 mHz to 250 kHz"
        if not 5e-3 <= time_constant <= 1e4:
            return f"a time constant of {format_quantity(time_constant, 's')} is outside its 5 ms to 10 ks"
        return None

    def configure(self, largest: float, time_constant: float) -> DetectorState:
        if cause := self.refusal(1.0, time_constant):
            raise InstrumentFault(self.name, cause)
        self._state, stages = None, self.settings.filter_slope // 6
        full_scale = min((scale for scale in _SCALES if scale >= largest), default=1.0)
        nearest = min(_TIME_CONSTANTS, key=lambda choice: abs(math.log(choice / time_constant)))
        self._set({"SEN": _SCALES[full_scale], "TC": _TIME_CONSTANTS[nearest], "SLOPE": stages - 1})
        # Its filters are not RC stages. Taking them for such is the cautious side.
        self._state = DetectorState(full_scale, nearest, stages)
        return self._state

    def detect(self) -> tuple[Reading, Reading]:
        if (state := self._state) is None:
            raise InstrumentFault(self.name, "it has not been configured")
        status = self._byte("N")
        reply = self.ask("XY.")
        x, y = map(float, self.match(f"({NUMBER}),({NUMBER})", reply).groups())
        status |= self._byte("N")
        scale = format_quantity(state.full_scale, "V")
        if over := [part for bit, part in _OVERLOADS.items() if status >> bit & 1]:
            raise Overload(self.name, f"{over[0]} overload on the {scale} range", reply)
        if status & _UNLOCKED:
            raise BadReply(self.name, "it is not locked to its reference; check the reference cable", reply)
        if max(abs(x), abs(y)) > 3.1 * state.full_scale:  # as when a reply has lost its exponent
            raise BadReply(self.name, f"{reply!r} is impossible on the {scale} range with no overload", reply)
        self._expect({"SEN": _SCALES[state.full_scale], "TC": _TIME_CONSTANTS[state.time_constant]})
        return Reading(x, reply, "in-phase"), Reading(y, reply, "quadrature")

    def _set(self, settings: Mapping[str, int]) -> None:
        for word, value in settings.items():
            self.send(f"{word} {value}")
            self.check_errors()
        self._expect(settings)  # afterwards, because one setting can move another

    def _expect(self, settings: Mapping[str, int]) -> None:
        for word, value in settings.items():
            reply = self.ask(word)
            if float(self.match(f"({NUMBER})(?:,{NUMBER})?", reply, f"an answer to {word}")[1]) != value:
                raise InstrumentFault(self.name, f"{word} reads {reply}, not the {value} set", reply)

    def _byte(self, query: str) -> int:
        return int(self.match(r"1?\d?\d|2[0-5]\d", self.ask(query), f"an answer to {query}")[0])
