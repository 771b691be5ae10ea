"""The Fluke 5700A, 5720A and 5730A calibrators, with their 5725A amplifier and their wideband output."""

from collections.abc import Mapping
from typing import Literal, Self

from pydantic import field_validator, model_validator

from ...config.circuit import Output
from ...config.instruments import InstrumentSettings
from ...config.quantities import format_quantity
from ..base import Clock, Identity, Link
from ..faults import BadReply, InstrumentFault
from .fluke_calibrator import OPERATE, SETTING, CalibratorSettings, FlukeCalibrator, Range

_VOLTS, _AMPERES = (10.0, 1.1999e6), (10.0, 1e4)  # the frequencies of most ranges
_MAIN: Mapping[tuple[str, bool], tuple[Range, ...]] = {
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
        Range(2.2, -6, 3),  # 2 V above 1 A
    ),
    ("A", True): (
        Range(220e-6, -9, 7, least=9e-6, hertz=_AMPERES),
        Range(0.0022, -8, 7, hertz=_AMPERES),
        Range(0.022, -7, 7, hertz=_AMPERES),
        Range(0.22, -6, 7, hertz=_AMPERES),
        Range(2.2, -5, 1.4, hertz=(20.0, 1e4)),
    ),
}
_AMPLIFIED_VOLTS = {**_MAIN, ("V", True): (*_MAIN["V", True][:-1], Range(1100, -3, 0.05, hertz=(15.0, 1e5)))}
_AMPLIFIED_AMPERES = {
    ("A", False): (*_MAIN["A", False], Range(11, -5, 4)),
    ("A", True): (*_MAIN["A", True], Range(11, -4, 3, hertz=(40.0, 1e4))),
}
# In volts across 50 Ω, as it displays them. A short circuit does it no harm.
_WIDEBAND = {
    ("V", True): tuple(
        Range(top, step, 1.0, resistance=50.0, least=300e-6, hertz=(10.0, 30e6))
        for top, step in ((0.0033, -8), (0.033, -7), (0.33, -6), (3.5, -5))
    )
}
_POSTS = {"normal": "NORMAL", "aux": "AUX", "amplifier": "IB5725"}
_GUARD, _SENSE, _BOOST, _OFFSET, _SCALE, _WIDE, _ZERO_DUE = 2, 4, 8, 256, 512, 1024, 8192
_REMOTE_ON_A_BUS, _ZERO_REMINDER = "2211", "1303"
_ZERO_IS_DUE = "its dc zero calibration is due"


class Fluke5720ASettings(CalibratorSettings):
    ac_transfers: bool = True  # its own corrections of an ac voltage, which come as small steps
    current_terminals: Literal["normal", "aux", "amplifier"] = "normal"
    external_sense: bool = False
    amplifier: Literal["5725A"] | None = None
    wideband: bool = False  # the 50 Ω connector is used, in place of the binding posts

    @field_validator("amplifier", mode="before")
    @classmethod
    def _as_people_write_it(cls, written: object) -> object:
        if isinstance(written, str):
            return written.upper().removeprefix("FLUKE-")
        return ("5725A" if written else None) if isinstance(written, bool) else written

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.model == "fluke-5700a" and not self.ac_transfers:
            raise ValueError("a 5700A has no ac transfers to turn off; leave out `ac_transfers`")
        if self.current_terminals == "amplifier" and not self.amplifier:
            raise ValueError('current from the amplifier\'s terminals needs amplifier = "5725A"')
        for key in ("external_sense", "external_guard"):
            if self.wideband and getattr(self, key):
                raise ValueError(f"`{key}` belongs to the binding posts, and not to the `wideband` output")
        return self


class Fluke5720A(FlukeCalibrator):
    model = "fluke-5720a"
    also = ("fluke-5700a", "fluke-5730a")
    evidence = (
        "manual or two drivers; LIMIT, EXPLAIN?, CUR_POST, serial set-up and most limits from one driver; "
        "resolutions, ac load currents, and that a 5725A comes in by itself are recalled"
    )
    identifies_as = "57[023]0A"
    Settings = Fluke5720ASettings
    settings: Fluke5720ASettings  # pyright: ignore[reportIncompatibleVariableOverride]
    hazardous = 22.0
    output_reply = f"{SETTING},([A-Z]+),{SETTING}"
    ranges = _MAIN
    _identity = ""
    _sensing = False
    _emf = 1.0  # for each volt that it displays

    def __init__(self, name: str, settings: InstrumentSettings, link: Link, clock: Clock) -> None:
        super().__init__(name, settings, link, clock)
        if self.settings.wideband:
            self.ranges, self.resistance, self._emf = _WIDEBAND, 50.0, 2.0
        elif self.settings.amplifier:
            at_its_terminals = self.settings.current_terminals == "amplifier"
            self.ranges = _AMPLIFIED_VOLTS | (_AMPLIFIED_AMPERES if at_its_terminals else {})

    def identify(self) -> Identity:
        identity = super().identify()
        self._identity = identity.text
        return identity

    def resynchronise(self) -> None:
        """Off the bus it comes in terminal mode, whose replies carry prose and confirm no standby."""
        if self.settings.interface == "bus":
            return super().resynchronise()
        try:
            super().resynchronise()
            self._status()
        except BadReply:
            self._answer_plainly()
            self.drain()
            try:
                super().resynchronise()
                self._status()
            except BadReply as fault:
                mend = "at its panel, set this port's remote mode to computer, not terminal"
                raise BadReply(self.name, f"{fault.cause}; {mend}", fault.reply) from None

    def prepare(self) -> None:
        settings, self._sensing = self.settings, False
        if settings.interface == "serial":
            self._answer_plainly()
        for _ in range(16):  # earlier users' faults are dropped, but a reminder is passed on
            if self._fault_code() == "0":
                break
        if settings.amplifier and not settings.wideband and self.identify().text.endswith("*"):
            cause = "its identity shows no 5725A; connect that and switch it on, or leave out `amplifier`"
            raise InstrumentFault(self.name, cause, self._identity)
        super().prepare()
        # The last user's choice outlives a reset, and even a power cut.
        self._change(f"CUR_POST {(posts := _POSTS[settings.current_terminals])}")
        reply = self.ask("CUR_POST?")
        if self.match('"?(NORMAL|AUX|IB5725)"?', reply, "a choice of terminals")[1] != posts:
            raise InstrumentFault(self.name, f"its current terminals read {reply}, not {posts}", reply)
        self.remark(f"its current terminals are {posts}")
        if settings.wideband:
            self._change("WBAND ON")
        if self._checked_status() & _ZERO_DUE and "5730A" in self._identity:
            self.remark(_ZERO_IS_DUE, warning=True)

    def refusal(self, output: Output, load: float) -> str | None:
        cause = self._beyond(output.scaled(1 / self._emf), load)
        if cause and self.settings.wideband:
            return f"its wideband output makes only ac volts, given here as across 50 Ω: {cause}"
        return cause

    def range_of(self, output: Output) -> object:
        return super().range_of(output.scaled(1 / self._emf))

    def limit(self, largest: float, unit: str) -> None:
        super().limit(largest / self._emf, unit)

    def set(self, output: Output) -> Output:
        return self._set(output.scaled(1 / self._emf)).scaled(self._emf)

    def _lowest(self, unit: str) -> Output:
        return Output(300e-6, "V", 1e3) if self.settings.wideband else Output(0.0, unit)

    def _beyond(self, output: Output, load: float) -> str | None:
        size, unit, hertz = abs(output.amplitude), output.unit, output.frequency
        amplified = self.settings.amplifier and unit == "V" and size >= 220
        if cause := super()._beyond(output, load):
            return cause + self._hint(output)
        if self.settings.wideband:
            if abs((nearest := self._tuned(hertz)) - hertz) > 1e-3 * hertz:
                return f"the nearest that it comes to {output} is {format_quantity(nearest, 'Hz')}"
        elif unit == "V" and size * hertz > 2.2e7 and not amplified:
            return f"{output} is above its limit of 2.2e7 for volts times hertz"
        elif amplified and size > 750 and hertz > 30e3:
            return f'{output} is above the 750 V that a 5725A makes beyond 30 kHz; use a "voltage-amplifier"'
        elif unit == "V" and size > 250 and 0 < hertz < (lowest := 40 if amplified else 50):
            return f"{output} is above the 250 V that it makes below {lowest} Hz"
        elif unit == "A" and not hertz and 1 < size <= 2.2 and size * load > 2 * (1 + 1e-9):
            return f"{output} takes {size * load:.3g} V, more than the 2 V that it gives above 1 A"
        return None

    def _hint(self, output: Output) -> str:
        """The key that would bring a refused output within reach."""
        size, settings = abs(output.amplitude), self.settings
        if settings.wideband:
            return ""
        if output.unit == "A":
            reached = 2.2 < size <= 11 and settings.current_terminals != "amplifier"
            return '. A 5725A reaches 11 A: give `amplifier`, and current_terminals = "amplifier"' * reached
        if 220 <= size <= 1100 and 1e3 < output.frequency <= 1e5 and not settings.amplifier:
            return '. With a 5725A, give amplifier = "5725A"'
        return ". With the wideband option, give wideband = true" * (1.2e6 <= output.frequency <= 30e6)

    def _program(self, output: Output) -> bool:
        # It refuses external sensing up to 220 mV, where its output is a 50 Ω divider.
        volts = output.unit == "V"
        senses = self.settings.external_sense and volts and not self._range(output).resistance
        if self.settings.external_sense and not senses and output.amplitude:
            self.remark("it senses internally below 220 mV and for currents, where it has no external sense")
        changes = senses != self._sensing
        if changes and not senses:
            self._change("EXTSENSE OFF")
        super()._program(output)
        if changes and senses:
            self._change("EXTSENSE ON")
        self._sensing = senses
        transfers = volts and 0 < output.frequency < 120e3 and output.amplitude < 220
        if transfers and not (self.settings.ac_transfers or self.settings.wideband):
            self._change("XFER OFF")
        return changes or self._may_boost(output)

    def _may_boost(self, output: Output) -> bool:
        if output.unit == "A":
            return self.settings.current_terminals == "amplifier"
        return bool(self.settings.amplifier and output.frequency and output.amplitude >= 220)

    def _wrong_modes(self, status: int) -> list[str]:
        settings, output = self.settings, self._output
        meant = {
            _GUARD: ("the external guard", settings.external_guard),
            _SENSE: ("external sensing", self._sensing),
            _OFFSET: ("an offset", False),
            _SCALE: ("a scale factor", False),
            _WIDE: ("the wideband output", settings.wideband),
        }
        if not settings.amplifier or (output and not self._may_boost(output)):
            meant[_BOOST] = ("an amplifier", False)
        elif output and status & OPERATE and self._needs_boost(output):
            meant[_BOOST] = ("the amplifier", True)
        return [
            f"{what} is {'off' if on else 'on'}"
            for bit, (what, on) in meant.items()
            if bool(status & bit) != on
        ]

    @staticmethod
    def _needs_boost(output: Output) -> bool:
        return abs(output.amplitude) > 2.2 if output.unit == "A" else output.frequency > 1e3

    def _answer_plainly(self) -> None:
        self.send("REMOTE")
        self.send("SP_SET COMP" if self.settings.interface == "serial" else "REM_MODE ENET, COMP")

    def _next_fault(self) -> str | None:
        code = self._fault_code()
        # A socket may lead to a GPIB gateway, where REMOTE is needless and is refused.
        for _ in range(16):
            if code == _ZERO_REMINDER or (code == _REMOTE_ON_A_BUS and self.settings.interface == "socket"):
                code = self._fault_code()
        if code == "0":
            return None
        text = self.match('"([ -~]*)"', self.ask(f"EXPLAIN? {code}"), "an explanation")[1]
        return f"fault {code} ({text})"

    def _fault_code(self) -> str:
        code = self.match(r"0|[1-9]\d{0,4}", self.ask("FAULT?"), "a fault code")[0]
        if code == _ZERO_REMINDER:
            self.remark(_ZERO_IS_DUE, warning=True)
        return code
