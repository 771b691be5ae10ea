"""The Fluke 5790A and 5790B. No real reply is on record, so the numbers' forms and the errors are our own."""

from typing import Annotated

from pydantic import Field

from ...config.quantities import Ratio
from ..bench import Bench
from ..scpi import Later, ScpiError, ScpiInstrument, boolean, handles, keyword, number
from ..traits import Duration, Traits

# The top and bottom of each range.
_RANGES = [
    (2.2e-3, 6e-4), (7e-3, 1.9e-3), (22e-3, 6e-3), (70e-3, 19e-3), (0.22, 0.06), (0.7, 0.19), (2.2, 0.6),
    (7.0, 1.9), (22.0, 6.0), (70.0, 19.0), (220.0, 60.0), (700.0, 190.0), (1000.0, 600.0),
]  # fmt: skip


class Fluke5790ATraits(Traits):
    noise: Annotated[Ratio, Field(ge=0)] = 3e-7  # in one reading, as a part of the range
    reading_time: Duration | None = None  # by default 3 s
    signed: bool = True  # whether a negative dc input keeps its sign, which nobody has said


class Fluke5790A(ScpiInstrument):
    """The physics gives what it would read, with its ac-dc difference, as the output of a standard."""

    model = "fluke-5790a"
    Traits = Fluke5790ATraits
    no_error = '0,"No Error"'

    def __init__(self, name: str, bench: Bench) -> None:
        super().__init__(name, bench)
        self.reply_end = "\r\n" if self.on_serial else "\n"
        self.overload = False

    def reset(self) -> None:
        self.input, self.range, self.auto, self.triggered, self.filter = (
            "INPUT2",
            _RANGES[-1],
            True,
            False,
            "FAST",
        )

    def identity(self) -> str:
        name = "5790B" if self.settings.model.endswith("b") else "5790A"
        return f"FLUKE,{name},{self.serial}, v1.08+v1.01 FPGAv4"

    def inject(self, fault: str) -> bool:
        self.overload |= fault == "overload"
        return fault == "overload"

    @handles("REMOTE", "LOCAL")
    def _serial_only(self) -> None:
        if not self.on_serial:
            raise ScpiError(-221)

    @handles("ERR?")
    def _error(self) -> str:
        return self._next_error().removeprefix("+")

    @handles("INPUT")
    def _set_input(self, name: str) -> None:
        self.input = keyword(name, "INPUT1", "INPUT2", "AUX", "WBND")

    @handles("INPUT?")
    def _input(self) -> str:
        return self.input

    @handles("RANGE")
    def _set_range(self, volts: str) -> None:
        if volts.upper() != "AUTO":
            self.range = self._holding(number(volts, 0, 7 if self.input == "WBND" else 1000))
            self.bench.change(lambda: self.bench.locked.update({self.name: self.range[0]}))
        self.auto = volts.upper() == "AUTO"

    @handles("RANGE?")
    def _range(self) -> str:
        return f"{self.range[0]:.4E},{self.range[1]:.4E},{self.range[0] * 1e-7:.1E},{self.auto:d}"

    @handles("EXTRIG")
    def _set_trigger(self, state: str) -> None:
        self.triggered = boolean(state)

    @handles("EXTRIG?")
    def _trigger(self) -> str:
        return str(int(self.triggered))

    @handles("DFILT")
    def _set_filter(self, mode: str, restart: str) -> None:
        keyword(restart, "FINE", "MEDIUM", "COARSE")
        self.filter = keyword(mode, "OFF", "FAST", "MEDIUM", "SLOW")

    @handles("HIRES", "EXTGUARD")
    def _without_effect(self, state: str) -> None:
        boolean(state)

    @handles("REFCLR")
    def _forget_reference(self) -> None:
        """None is ever stored."""

    @handles("MEAS?")
    def _measure(self) -> Later:
        physics, begins = self.bench.physics, self.clock.now()
        ends = begins + self.seconds(self.traits.reading_time, 3.0)
        mean, hertz = physics.integrate(self.name, begins, ends), physics.frequency(self.name) or 0.0
        overload, self.overload = self.overload, False
        wired = {1: "INPUT1", 2: "INPUT2", "wideband": "WBND"}[getattr(self.settings, "input", 1)]

        def text() -> str:
            leads = self.bench.inputs[self.name]
            volts = leads.sensed(mean(), ends) if self.input == wired else 0.0
            self.range = self._holding(abs(volts)) if self.auto else self.range
            top, bottom = self.range
            volts = leads.shown(volts + top * self.traits.noise * self.random.standard_normal())
            codes = {
                1: 0 < hertz < 9.5,
                2: hertz > (30e6 if self.input == "WBND" else 1.2e6),
                3: self.filter != "OFF",
                5: abs(volts) < bottom,
                6: overload or abs(volts) > top * 1.05,
            }
            code = max((code for code, applies in codes.items() if applies), default=0)
            return f"{volts if self.traits.signed else abs(volts):.8E},{hertz:.4E},{code}"

        return Later(ends, text)

    @staticmethod
    def _holding(volts: float) -> tuple[float, float]:
        return next((each for each in _RANGES if volts <= each[0]), _RANGES[-1])
