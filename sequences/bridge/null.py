"""The search for a null. Near it the detector is linear in the complex setting: D = g (s − s0)."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from ...analysis.bridge.null import response
from .instruments import Adjuster, NoBalance, Probe, Signal

_TRIAL = 0.1  # of the injection's reach
_NOISE = 4.0  # a correction within this many standard deviations is not worth another setting
_RESPONDS = 10.0  # a trial step must move the detector by this many
_MEASURES = 30.0  # a step of so many tolerances measures the response better than it was remembered
_AUXILIARY_TOLERANCE = 1e-6  # of its injection's reach
_HOLDS = 10.0  # a null that moves by this many times what its search accepted has been lost
_FOLLOWS = 0.1  # how far the answer to a proof's step may be from what was expected
_COUPLING_KNOWN = 0.1  # relative uncertainty of an auxiliary balance's effect on the main one


class Point(NamedTuple):
    step: int  # in which it was set
    setting: complex
    signal: Signal


class Search:
    """One detector against one adjuster. `tolerance` is in units of the setting."""

    def __init__(self, probe: Probe, adjuster: Adjuster, tolerance: float, most: int) -> None:
        self.probe, self.adjuster, self._tolerance, self._most = probe, adjuster, tolerance, most
        self.points: list[Point] = []
        self.slope = 0j

    def prepare(self) -> None:
        """Called at each new setting, before the detector is read."""

    def observe(self) -> None:
        """Called once it has been."""

    def visit(self, wanted: complex) -> None:
        step, setting = self.adjuster.set(self.adjuster.nearest(wanted))
        self.prepare()
        self.points.append(Point(step, setting, self.probe.glance()))
        self.observe()

    def _aside(self, setting: complex) -> complex:
        return setting - _TRIAL * self.adjuster.reach * (setting / abs(setting) if setting else -1)

    def learn(self, start: complex) -> None:
        """A trial step, and then `start`: if that is still the null, two settings are enough."""
        self.visit(self._aside(start))
        self.visit(start)
        trial, back = (each.signal for each in self.points)
        if not abs(trial.value - back.value) > _RESPONDS * math.hypot(trial.u, back.u):
            raise NoBalance(
                "a trial step of the injection hardly moves the detector; "
                "check the cables of both, and look for interference"
            )
        self.slope = self.fitted()[0]

    def fitted(self, mirrored: bool = False) -> tuple[complex, float]:
        settings = [each.setting.conjugate() if mirrored else each.setting for each in self.points]
        return response(settings, [each.signal.value for each in self.points])

    def refit(self) -> None:
        """Called with each new point of `converge`."""

    def _enough(self, signal: Signal) -> float:
        """A correction that is not worth another setting."""
        return max(self._tolerance, _NOISE * signal.u / abs(self.slope))

    def converge(self) -> bool:
        """Says whether the setting had to move."""
        adjuster, tried, beyond = self.adjuster, [self.points[-1].setting], False
        while True:
            _, setting, signal = self.points[-1]
            target = setting - signal.value / self.slope
            enough = self._enough(signal)
            nearest = adjuster.nearest(target)
            # A first estimate from afar may overshoot the end of the range; a second is believed.
            if abs(nearest - target) > max(enough, adjuster.least, adjuster.reach / 100):
                if beyond:
                    raise NoBalance(self.out_of_range(target), lasting=True)
                beyond = True
            elif (
                abs(nearest - setting) <= enough
                or setting in tried[:-1]  # the injection resolves no better
                or max(abs(target), abs(setting)) <= 1.01 * adjuster.least
            ):
                return len(tried) > 1
            if len(tried) + 1 >= self._most:
                raise NoBalance(self.unsettled(abs(target - setting)))
            self.visit(target)
            tried.append(self.points[-1].setting)
            self.refit()

    def holds(self, later: Signal) -> bool:
        """An injection that has gone off, or a cable that has, must not pass for a residual."""
        last = self.points[-1].signal
        allowed = max(self._tolerance * abs(self.slope), math.hypot(last.u, later.u))
        return abs(later.value - last.value) <= _HOLDS * allowed

    def prove(self) -> Point:
        """At the end, a deliberate step away from the null must move the detector as its response says."""
        adjuster, (_, setting, last) = self.adjuster, self.points[-1]
        step, moved = adjuster.set(adjuster.nearest(self._aside(setting)))
        self.prepare()
        expected = self.slope * (moved - setting)
        seen = self.probe.expect(abs(expected))
        allowed = max(_FOLLOWS * abs(expected), 2 * _NOISE * math.hypot(seen.u, last.u))
        if not abs(seen.value - last.value - expected) <= min(allowed, abs(expected) / 2):
            raise NoBalance(
                "the detector no longer follows a step of the injection; one of them is dead or frozen, "
                "or a lead is off"
            )
        return Point(step, moved, seen)

    def out_of_range(self, target: complex) -> str:
        return f"its null needs {abs(target) / self.adjuster.reach:.3g} times what its injection can give"

    def unsettled(self, off: float) -> str:
        return f"it is still {off / self.adjuster.reach:.2g} of its range off after {self._most} settings"


class AuxiliaryNull(Search):
    """Its null moves with the main setting, so its response is learnt once and then kept."""

    def __init__(self, name: str, probe: Probe, adjuster: Adjuster, main: Probe, most: int) -> None:
        super().__init__(probe, adjuster, _AUXILIARY_TOLERANCE * adjuster.reach, most)
        self.name, self._main = name, main
        self._seen: list[complex] = []  # by the main detector, at the two settings of the trial

    def observe(self) -> None:
        if len(self._seen) < 2:
            self._seen.append(self._main.glance().value)

    def follow(self) -> bool:
        try:
            if self.points:
                self.points.append(self.points[-1]._replace(signal=self.probe.glance()))
            else:
                self.learn(0j)
            return self.converge()
        except NoBalance as failure:
            raise NoBalance(f"the {self.name} balance fails: {failure}", failure.lasting) from None

    def check(self, main_allows: float) -> None:
        """After the integration. A change of under `main_allows` volts at the main detector is none."""
        last, later = self.points[-1].signal, self.probe.glance()
        self.probe.verify()
        if not self.holds(later) and abs((later.value - last.value) * self._coupling) > main_allows:
            raise NoBalance(f"the {self.name} balance was lost during the integration")

    def resume(self) -> None:
        """Its last setting again, after the bridge has been off."""
        self.adjuster.set(self.points[-1].setting)

    def prove(self) -> Point:
        try:
            point = super().prove()
        except NoBalance as failure:
            raise NoBalance(f"the {self.name} balance fails: {failure}") from None
        self.resume()  # or it would upset the next one
        return point

    @property
    def _coupling(self) -> complex:
        """Volts at the main detector for a volt at its own."""
        step = self.points[0].setting - self.points[1].setting
        return (self._seen[0] - self._seen[1]) / step / self.slope

    def leak(self) -> tuple[complex, float]:
        """What its residual puts on the main detector, in volts, and the uncertainty of that."""
        signal, factor = self.points[-1].signal, self._coupling
        return factor * signal.value, abs(factor) * math.hypot(signal.u, _COUPLING_KNOWN * abs(signal.value))


class MainNull(Search):
    """The auxiliary balances are nulled at every setting, the trial too.

    The response that it learns then includes their interaction, so that even a strong one costs no settings.
    """

    def __init__(
        self,
        probe: Probe,
        adjuster: Adjuster,
        scale: float,
        tolerance: float,
        most: int,
        auxiliaries: Sequence[Callable[[], bool]],
        report: Callable[[float, int], None],
    ) -> None:
        """`scale` is the imbalance for a unit of setting. An auxiliary nulls itself, and says if it moved."""
        super().__init__(probe, adjuster, tolerance / scale, most)
        self.scale, self._auxiliaries, self._report = scale, auxiliaries, report

    def find(self, start: complex, slope: complex | None = None) -> None:
        """`slope` is the response that this bridge has shown before, which saves the trial step."""
        if not (slope and self._recall(start, slope)):
            self.points.clear()
            self.learn(start)
        for number, point in enumerate(self.points, 1):
            self._report(abs(point.signal.value / self.slope) * self.scale, number)
        self.converge()

    def _recall(self, start: complex, slope: complex) -> bool:
        """The first correction is the trial. Says whether the detector answered it much as it used to."""
        self.slope = slope
        self.visit(start)
        _, setting, before = self.points[0]
        wanted = self.adjuster.nearest(setting - before.value / slope)
        if abs(wanted - setting) <= self._enough(before):
            return True
        self.visit(wanted)
        expected, change = (
            slope * (self.points[1].setting - setting),
            self.points[1].signal.value - before.value,
        )
        if abs(change - expected) > abs(expected) / 2 + _NOISE * math.hypot(
            before.u, self.points[1].signal.u
        ):
            return False
        self._fit()
        return True

    def _fit(self) -> None:
        """Settings close to one another, where drift and noise count, say nothing new of the response."""
        first = self.points[0]
        least = _MEASURES * self._enough(first.signal)
        if any(abs(each.setting - first.setting) > least for each in self.points):
            self.slope = self.fitted()[0]

    def integrate(self, seconds: float) -> Signal:
        self.adjuster.confirm()
        last = self.points[-1].signal
        signal = self.probe.integrate("integrate", seconds, max(last.peak, self._tolerance * abs(self.slope)))
        if not self.holds(signal):
            moved = abs((signal.value - last.value) / self.slope) * self.scale
            raise NoBalance(
                f"its null moved by {moved:.2g} during the integration; check the injection and the cables, "
                "or raise `tolerance` for a standard that drifts so fast"
            )
        return signal

    def prepare(self) -> None:
        for _ in range(self._most):
            moved = [follow() for follow in self._auxiliaries]
            if not any(moved[1:]):  # nothing has disturbed the first since it was nulled, nor any other
                return
        raise NoBalance(f"the auxiliary balances still upset one another after {self._most} cycles")

    def refit(self) -> None:
        self._fit()
        self._report(abs(self.points[-1].signal.value / self.slope) * self.scale, len(self.points))
        noise = max(each.signal.u for each in self.points)
        if len({each.setting for each in self.points}) > 3 and self.fitted()[1] > 10 * max(
            self.fitted(mirrored=True)[1], noise
        ):
            raise NoBalance(
                "the detector turns the other way from the injection: the quadrature part of one of them has "
                "the wrong sign",
                lasting=True,
            )

    def out_of_range(self, target: complex) -> str:
        return (
            f"its null lies near {abs(target) * self.scale:.3g}, and the injection reaches only "
            f"{self.adjuster.reach * self.scale:.3g}; check the standards and their cables, "
            "or inject through a larger ratio"
        )

    def unsettled(self, off: float) -> str:
        return (
            f"it is still {off * self.scale:.2g} from its null after {self._most} settings; a standard "
            "may be drifting or a contact loose, or `tolerance` is too tight"
        )
