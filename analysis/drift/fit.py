"""A standard's drift: a fit to its history, and its value and uncertainty at any date."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...config.tables.reader import format_date
from ..uncertainty.fits import Fit, Floats, least_squares
from ..uncertainty.uncertain import Uncertain, correlated, linear, total
from .checks import check_fit
from .common import Common, by_input
from .walk import Walk

DAY = 86400.0
YEAR = 365.25 * DAY


class Step(NamedTuple):
    """A change of value at a known time. Results from that time on include it."""

    time: float  # UTC seconds
    size: Uncertain | None = None  # None is fitted


class Influence(NamedTuple):
    """A condition that the value depends on, in proportion. Predictions hold at its reference value."""

    conditions: ArrayLike  # at each result
    reference: Uncertain | float  # its uncertainty is that of the thermometer or gauge, common to all results
    coefficient: Uncertain | None = None  # None is fitted


@dataclass(frozen=True)
class _Curve:
    """The functions of time that the fit combines: the powers, a settling, and the steps of unknown size."""

    origin: float  # the mean time, about which a line's two coefficients are nearly independent
    start: float
    degree: int
    steps: Sequence[float]
    time_constant: float | None = None
    amplitude: float | None = None  # if the time constant is fitted too, the settling that it acts on

    def columns(self, times: Floats) -> list[Floats]:
        years = (times - self.origin) / YEAR
        found = [years**power for power in range(self.degree + 1)]
        found += [(times >= step).astype(float) for step in self.steps]
        if self.time_constant is not None:
            elapsed = (times - self.start) / self.time_constant
            found.append(np.exp(-elapsed))
            if self.amplitude is not None:  # the derivative by the time constant's logarithm
                found.append(self.amplitude * elapsed * np.exp(-elapsed))
        return found

    def slopes(self, time: float) -> list[float]:
        """The columns' changes in a year."""
        found = [0.0, 1.0, 2 * (time - self.origin) / YEAR][: self.degree + 1] + [0.0] * len(self.steps)
        if self.time_constant is not None:
            elapsed = (time - self.start) / self.time_constant
            rate = math.exp(-elapsed) * YEAR / self.time_constant
            found.append(-rate)
            if self.amplitude is not None:
                found.append(self.amplitude * (1 - elapsed) * rate)
        return found


@dataclass(frozen=True)
class Drift:
    """A fitted history. Its predictions share their inputs, so a difference of two has the right u."""

    times: Floats
    corrected: Floats  # the results, at the reference conditions
    u: Floats | None  # what they were weighted by
    fit: Fit
    steps: Sequence[Step]  # each with its size, given or fitted
    coefficients: Mapping[str, Uncertain]  # of each influence, given or fitted
    curvature: Uncertain | None  # the quadratic's coefficient, for each year squared
    settling: Uncertain | None  # the part of the first result that dies away
    time_constant: Uncertain | None  # seconds
    warnings: Sequence[str]
    _curve: _Curve = field(repr=False)
    _terms: Sequence[Uncertain] = field(repr=False)  # one for each of the curve's columns
    _known_steps: Sequence[tuple[float, Uncertain]] = field(repr=False)
    _offset: Uncertain = field(repr=False)
    _common: Common = field(repr=False)
    _walk: Walk | None = field(repr=False)

    @property
    def dated(self) -> bool:
        return self._curve.degree > 0

    @property
    def random_walk(self) -> tuple[float, float] | None:
        """The standard deviations of the walk over a year, and of the noise about it."""
        return self._walk and (math.sqrt(self._walk.rate * YEAR), self._walk.noise)

    def at(self, time: float) -> Uncertain:
        """The value at a time, in UTC seconds. A single result would scatter about it."""
        self._refuse_before_settling(time)
        row = [float(column[0]) for column in self._curve.columns(np.array([time]))]
        steps = [size for when, size in self._known_steps if time >= when]
        curve = linear([row], self._terms) + ([self._walk.at(time)] if self._walk else [])
        return self._common.added_to(total([*curve, *steps, self._offset]))

    def slope(self, time: float) -> Uncertain:
        """The drift rate at a time, for a year of 365.25 days."""
        self._refuse_before_settling(time)
        return total(term * x for term, x in zip(self._terms, self._curve.slopes(time), strict=True))

    def extrapolation(self, time: float) -> str | None:
        """A warning, if `time` lies outside the results."""
        first, last = float(self.times.min()), float(self.times.max())
        # A day's grace: the date of the first result means its midnight.
        if (beyond := max(first - time, time - last)) < min(DAY, (last - first) / 10):
            return None
        side = "before the first" if time < first else "after the last"
        return (
            f"This is an extrapolation: {format_date(time)} is {_duration(beyond)} {side} result, and the "
            f"results span {_duration(last - first)}. The uncertainty holds only if the model holds that far."
        )

    def _refuse_before_settling(self, time: float) -> None:
        if (constant := self._curve.time_constant) is not None and time < self._curve.start - max(
            constant, DAY
        ):
            raise ValueError(f"a settling cannot be followed back from {format_date(self._curve.start)}")


def _duration(seconds: float) -> str:
    size, unit = (
        (YEAR, "years") if seconds > 2 * YEAR else (DAY, "days") if seconds > DAY else (3600, "hours")
    )
    return f"{seconds / size:.3g} {unit}"


def _time_constant(curve: _Curve, times: Floats, others: list[Floats], y: Floats, u: Floats | None) -> float:
    """The best time constant: for each one the rest is linear, so a scan finds the deepest minimum."""
    from scipy.optimize import minimize_scalar

    weights = np.ones(len(y)) if u is None else u.min() / u
    basis = np.linalg.qr(np.column_stack(curve.columns(times) + others) * weights[:, None]).Q

    def unexplained(column: Floats) -> Floats:
        return column * weights - basis @ (basis.T @ (column * weights))

    target = unexplained(y - y.mean())

    def misfit(logarithm: float) -> float:
        decay = unexplained(np.exp((curve.start - times) / math.exp(logarithm)))
        return float(np.sum((target - decay * (decay @ target) / max(decay @ decay, 1e-300)) ** 2))

    elapsed = np.unique(times) - curve.start
    scan = np.linspace(math.log(elapsed[1] / 3), math.log(elapsed[-1] * 3), 120)
    best = int(np.argmin([misfit(each) for each in scan.tolist()]))
    if best in (0, len(scan) - 1):
        raise ValueError(
            "the results do not fix a time constant of settling; state one, or fit a line or a quadratic"
        )
    bounds = (float(scan[best - 1]), float(scan[best + 1]))
    return math.exp(minimize_scalar(misfit, bounds=bounds, method="bounded", options={"xatol": 1e-10}).x)


def _check(times: Floats, curve: _Curve, fitted: Mapping[str, Floats], unknowns: int, weighted: bool) -> None:
    if len(times) < (needed := unknowns + (not weighted)):
        reason = "" if weighted else ", one of them to show the scatter"
        raise ValueError(f"too few points: this fit needs at least {needed}{reason}, and has {len(times)}")
    if (dates := len(np.unique(times))) < (needed := unknowns - len(fitted)):
        raise ValueError(f"too few points in time: this fit needs {needed} different dates, and has {dates}")
    for step in curve.steps:
        if not times.min() < step <= times.max():
            raise ValueError(f"a step on {format_date(step)} needs results on both sides, or a stated size")
    for name, conditions in fitted.items():
        if np.ptp(conditions) == 0:
            raise ValueError(f"the {name} never changes, so its coefficient cannot be fitted; state it")


def _series(items: ArrayLike, count: int, name: str) -> Floats:
    series = np.asarray(items, dtype=float)
    if series.shape != (count,) or not np.isfinite(series).all():
        raise ValueError(f"every result needs a finite {name}")
    return series


def fit_drift(
    times: ArrayLike | None,
    values: ArrayLike,
    u: ArrayLike | None = None,
    *,
    dof: ArrayLike = math.inf,
    u_common: ArrayLike = 0.0,
    dof_common: float = math.inf,
    shared: Sequence[Uncertain] = (),
    random_walk: bool = False,
    birge: bool = False,
    quadratic: bool = False,
    settling: bool = False,
    time_constant: float | None = None,
    steps: Sequence[Step] = (),
    influences: Mapping[str, Influence] | None = None,
) -> Drift:
    """Fit a line, and whatever else is asked for, to values at times in UTC seconds. Raises ValueError.

    With `u`, independent and of `dof` degrees of freedom, the fit is weighted and its uncertainty follows
    from u; `birge` enlarges it if the scatter is larger. Without, it follows from the scatter.
    With no `times`, the value is taken as steady, and only its `influences` are fitted.

    What the results share is carried through the fit and weights nothing. `shared` has an error for each
    result, made of inputs that others may hold too. `u_common` is the size of any more, for all or for each.
    """
    count = np.size(values)
    if times is None and (quadratic or settling or time_constant or steps or random_walk):
        raise ValueError("a quadratic, a settling, a step or a random walk needs the dates of the results")
    t, y = (
        _series(np.zeros(count) if times is None else times, count, "time"),
        _series(values, count, "value"),
    )
    spread = None if u is None else _series(u, count, "uncertainty")
    if not count or (spread is not None and (spread <= 0).any()):
        raise ValueError(
            "every uncertainty must be above zero" if count else "too few points: there are none"
        )
    if time_constant is not None and not time_constant > 0:
        raise ValueError("a time constant must be above zero")
    if shared and len(shared) != count:
        raise ValueError(f"{count} results need {count} shared errors, not {len(shared)}")
    sizes_common = _series(np.zeros(count) + np.asarray(u_common, dtype=float), count, "common uncertainty")
    if (sizes_common < 0).any():
        raise ValueError("a common uncertainty cannot be negative")
    influences, common = influences or {}, Common(sizes_common, dof_common)
    references = {name: each.reference + Uncertain(0.0) for name, each in influences.items()}
    departures = {
        name: _series(each.conditions, count, name) - references[name].value
        for name, each in influences.items()
    }
    fitted = {name: departures[name] for name, each in influences.items() if each.coefficient is None}
    coefficients = {
        name: each.coefficient for name, each in influences.items() if each.coefficient is not None
    }
    known_steps = [(step.time, step.size) for step in steps if step.size is not None]
    known = [(size, (t >= when).astype(float)) for when, size in known_steps]
    known += [(coefficient, departures[name]) for name, coefficient in coefficients.items()]
    target = y - sum((size.value * column for size, column in known), np.zeros(count))

    shape = (
        float(t.mean()),
        float(t.min()),
        0 if times is None else 1 + quadratic,
        [each.time for each in steps if each.size is None],
    )
    curve, others = _Curve(*shape), list(fitted.values())
    settles = settling or time_constant is not None
    plain = curve.degree + 1 + len(curve.steps)
    _check(t, curve, fitted, plain + len(fitted) + settles + (settles and not time_constant), u is not None)
    if settles:
        constant = time_constant or _time_constant(curve, t, others, target, spread)
        curve = _Curve(*shape, constant)
        if time_constant is None:
            first = least_squares(np.column_stack(curve.columns(t) + others), target, spread)
            curve = _Curve(*shape, constant, float(first.coefficients[plain]))
    design = np.column_stack(curve.columns(t) + others)
    fit = least_squares(design, target, spread)

    enlarged = birge and fit.weighted and fit.dof > 0 and fit.s > 1
    freedom = fit.dof if spread is None or enlarged else _pooled_dof(spread, dof)
    covariance = fit.covariance * (fit.s**2 if enlarged else 1)
    # An error in the results, or in what was taken off them, moves the coefficients as its column would.
    errors = [*((size.value - size, column) for size, column in known), *by_input(shared), *common.errors]
    walk = Walk(t, design, target, spread) if random_walk else None
    if walk:
        terms = walk.carry(errors)
    else:
        terms = correlated(fit.coefficients, covariance, freedom, ["Fit"] * design.shape[1])
        gains = np.column_stack([np.eye(len(terms)), *(fit.gain @ column for _, column in errors)])
        terms = linear(gains, [*terms, *(error for error, _ in errors)])
    own = len(terms) - len(fitted)
    coefficients.update(zip(fitted, terms[own:], strict=True))
    gauges = [coefficients[name].value * (each - each.value) for name, each in references.items()]
    sizes = iter(terms[curve.degree + 1 :])
    found_constant = None
    if curve.time_constant is not None:
        found_constant = curve.time_constant * (Uncertain(1.0) if time_constant else 1 + terms[plain + 1])
    warnings = check_fit(t, design, fit, spread, enlarged, random_walk)
    if times is None:
        warnings.append("These results have no dates, so any drift among them passes into the coefficients.")
    if found_constant is not None and found_constant.u > found_constant.value / 2:
        warnings.append(
            "The time constant is poorly fixed, so the uncertainty is only rough; better to state it."
        )
    return Drift(
        times=t,
        corrected=y
        - sum((coefficients[name].value * departures[name] for name in influences), np.zeros(count)),
        u=spread,
        fit=replace(fit, residuals=walk.residuals) if walk else fit,
        steps=[Step(step.time, next(sizes) if step.size is None else step.size) for step in steps],
        coefficients=coefficients,
        curvature=terms[2] if quadratic else None,
        settling=terms[plain] if settles else None,
        time_constant=found_constant,
        warnings=warnings,
        _curve=curve,
        _terms=terms[:own],
        _known_steps=known_steps,
        _offset=total(gauges),
        _common=common,
        _walk=walk,
    )


def _pooled_dof(u: Floats, dof: ArrayLike) -> float:
    """Welch-Satterthwaite for the weighted mean, which stands for the whole fit."""
    weights = (u.min() / u) ** 2
    inverse = float(np.sum((weights / weights.sum()) ** 2 / np.asarray(dof, dtype=float)))
    return max(1 / inverse, 1.0) if inverse else math.inf
