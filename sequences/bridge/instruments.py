"""The two ends of a null: a detector that ranges itself, and an injection or dials to set."""

import math
from itertools import groupby
from typing import NamedTuple, Protocol

import numpy as np

from ...analysis.bridge.null import filtered_mean
from ...config.bridge.keys import Dials
from ...config.quantities import format_quantity
from ...drivers.faults import Overload
from ...drivers.roles import Detector, DetectorState, Injection, Question
from ..session import Session

_GLANCE = 6  # samples in one reading of a search
_HEADROOM = 10.0  # of a range over the signal that it is chosen for
_TOO_COARSE = 300.0
_MOST_RANGINGS = 20
_MOST_SAMPLES = 150  # in an integration: a longer one takes a longer time constant
_LONGEST_TIME_CONSTANT = 10.0
_DIAL_TRIES = 3
_REPEATS = 4  # equal samples in a row, which noise that the detector resolves never gives
_RESOLVED = 1e-3  # of its range: tens of digits on any lock-in


class NoBalance(Exception):
    """Says why. `lasting` is a cause that trying again cannot mend."""

    def __init__(self, cause: str, lasting: bool = False) -> None:
        super().__init__(cause)
        self.lasting = lasting


class Signal(NamedTuple):
    step: int
    value: complex
    u: float  # of each component
    peak: float
    time_constant: float


def settling(stages: int, left: float) -> float:
    """The time constants after which equal RC stages have only the part `left` of a step to go."""
    x = -math.log(left)
    for _ in range(8):
        x = math.log(sum(x**k / math.factorial(k) for k in range(stages)) / left)
    return x


def long_time_constant(seconds: float, search: float) -> float:
    return max(search, min(seconds / _MOST_SAMPLES, _LONGEST_TIME_CONSTANT))


class Probe:
    """A lock-in. Every reading waits for its filter, and an overload is read again on a wider range."""

    def __init__(self, session: Session, name: str, balance: str, time_constant: float) -> None:
        self._session, self._name, self._balance, self._quick = session, name, balance, time_constant
        self._detector = session.instrument(name, Detector)
        self.state: DetectorState = self._detector.configure(1.0, time_constant)
        self._noise = 0.0  # of the last reading's samples, for a time constant of 1 s

    def glance(self) -> Signal:
        """A short reading after a change of setting, which may have been a million times what is left."""
        self._settle(1e-6)
        return self._read("null", _GLANCE, narrow=True)

    def expect(self, volts: float) -> Signal:
        """A short reading of a signal of about this size, for a proof."""
        self.state = self._detector.configure(_HEADROOM * volts, self._quick)
        self._settle(1e-3)
        return self._read("proof", _GLANCE, narrow=False)

    def integrate(self, phase: str, seconds: float, largest: float | None = None) -> Signal:
        """On a range for `largest` volts, or else on the present one."""
        full_scale = self.state.full_scale if largest is None else _HEADROOM * largest
        self.state = self._detector.configure(full_scale, long_time_constant(seconds, self._quick))
        self._settle(1e-4)
        signal = self._read(phase, max(round(seconds / self._interval), _GLANCE), narrow=False)
        self.verify()
        return signal

    def verify(self) -> None:
        """A lock-in that has restarted still gives readings. Its driver finds out as it configures."""
        self._detector.configure(self.state.full_scale, self.state.time_constant)

    @property
    def _interval(self) -> float:
        """Samples this close lose next to nothing of what the filter passes."""
        return self.state.time_constant * min(self.state.stages, 2)

    def _settle(self, left: float) -> None:
        self._session.wait(settling(self.state.stages, left) * self.state.time_constant)

    def _rerange(self, largest: float) -> bool:
        before, self.state = self.state, self._detector.configure(largest, self.state.time_constant)
        if changed := self.state.full_scale != before.full_scale:
            self._settle(1e-2)
        return changed

    def _read(self, phase: str, count: int, narrow: bool) -> Signal:
        session = self._session
        for _ in range(_MOST_RANGINGS):
            step = session.step(phase, self._name, balance=self._balance, range=self.state.full_scale)
            began = session.now()
            try:
                samples = [self._sample()]
                size, full_scale = abs(samples[0]), self.state.full_scale
                coarse = narrow and _TOO_COARSE * size < full_scale
                # A coarse range may show next to nothing, so go down by no more than it can resolve.
                if coarse and self._rerange(max(_HEADROOM * size, full_scale / 1e4)):
                    continue
                for number in range(1, count):
                    session.wait(began + number * self._interval - session.now())
                    samples.append(self._sample())
            except Overload:
                narrow = False  # or interference, which the output does not show, would make it hunt
                if not self._rerange(self.state.full_scale * (100 if phase == "null" else 10)):
                    widest = format_quantity(self.state.full_scale, "V")
                    raise NoBalance(f"{self._name} is overloaded on its widest range, {widest}") from None
                continue
            self._check_noise(samples)
            spacing = (session.now() - began) / (count - 1) / self.state.time_constant
            mean = filtered_mean(np.array(samples), spacing, self.state.stages)
            return Signal(
                step, mean.value, abs(mean.u) / math.sqrt(2), max(map(abs, samples)), self.state.time_constant
            )
        raise NoBalance(f"{self._name} stays on no range; its signal comes and goes")

    def _check_noise(self, samples: list[complex]) -> None:
        """A lock-in that has frozen for a while repeats one sample, where its noise would not let it."""
        time_constant = self.state.time_constant
        own = float(np.median(np.abs(np.diff(samples))))  # which a step in the signal does not raise
        expected = max(own, self._noise / math.sqrt(time_constant))
        longest = max(len(list(run)) for _, run in groupby(samples))
        if longest >= _REPEATS and expected > _RESOLVED * self.state.full_scale:
            raise NoBalance(f"{self._name} gave one sample {longest} times running; it is frozen")
        self._noise = own * math.sqrt(time_constant)

    def _sample(self) -> complex:
        in_phase, quadrature = self._detector.detect()
        return complex(in_phase.value, quadrature.value)


class Adjuster(Protocol):
    """Settings are complex: volts of injection, or units of the in-phase dial."""

    least: float  # no smaller magnitude can be set
    reach: float

    def nearest(self, wanted: complex) -> complex:
        """What can be asked for. The instrument may still round it."""
        ...

    def set(self, setting: complex) -> tuple[int, complex]:
        """The step that records it, and what was really set."""
        ...

    def confirm(self) -> None:
        """Before the setting is relied on."""
        ...


class Injector:
    def __init__(self, session: Session, name: str, balance: str, frequency: float) -> None:
        self._session, self._name, self._balance, self._frequency = session, name, balance, frequency
        self.injection = session.instrument(name, Injection)
        self.least, self.reach = self.injection.injection_range()

    def nearest(self, wanted: complex) -> complex:
        size = min(max(abs(wanted), self.least), self.reach)
        return wanted * size / abs(wanted) if wanted else complex(size)

    def set(self, setting: complex) -> tuple[int, complex]:
        step = self._session.step("inject", self._name, balance=self._balance)
        in_phase, quadrature = self.injection.inject(setting, self._frequency)
        return step, complex(in_phase.value, quadrature.value)

    def confirm(self) -> None:
        """Every setting has been read back."""


class DialSetter:
    """The operator is told each setting, and reads the last one back."""

    least = 0.0

    def __init__(self, session: Session, dials: Dials, balance: str) -> None:
        self._session, self._dials, self._balance = session, dials, balance
        self.reach = dials.range
        self._places = max(0, -int(f"{dials.resolution:e}".split("e")[1])) + 1
        if round(dials.resolution, self._places - 1) == dials.resolution:
            self._places -= 1
        self._told: dict[str, float] = {}

    def _readings(self, setting: complex) -> dict[str, float]:
        step, most = self._dials.resolution, math.floor(self._dials.range / self._dials.resolution + 1e-6)
        wanted = {"in-phase": setting.real, "quadrature": setting.imag / self._dials.quadrature}
        return {
            dial: round(max(-most, min(round(value / step), most)) * step, self._places) + 0.0
            for dial, value in wanted.items()
        }

    def nearest(self, wanted: complex) -> complex:
        in_phase, quadrature = self._readings(wanted).values()
        return complex(in_phase, quadrature * self._dials.quadrature)

    def set(self, setting: complex) -> tuple[int, complex]:
        self._told = self._readings(setting)
        step = self._session.step("inject", "dials", balance=self._balance, dials=list(self._told.values()))
        self._tell("")
        return step, self.nearest(setting)

    def confirm(self) -> None:
        operator, most = self._session.operator, self._dials.range
        for _ in range(_DIAL_TRIES):
            self._session.step("confirm", "dials", balance=self._balance)
            slips = [
                dial
                for dial, told in self._told.items()
                for question in [
                    Question(f"Read the {dial} dial as it stands.", f"{dial} dial", "1", -most, most)
                ]
                if abs(operator.enquire(question, {"do": "read dial", "quantity": dial}).value - told)
                > self._dials.resolution / 2
            ]
            if not slips:
                return
            self._tell(f"The {' and the '.join(slips)} reading is not what was asked for. ")
        raise NoBalance(f"the dials were read back {_DIAL_TRIES} times as other than they were to be set")

    def _tell(self, first: str) -> None:
        dials = " and ".join(
            f"the {dial} dial to {value:+.{self._places}f}" for dial, value in self._told.items()
        )
        self._session.operator.instruct(
            f"{first}{self._balance}: set {dials}.", {"do": "set dials", **self._told}
        )
