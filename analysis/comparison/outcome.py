"""What a comparison finds. Values are in the comparison's unit, and nothing is rounded."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ...config.comparison.file import ComparisonFile
from ..uncertainty.uncertain import Uncertain
from .advice import Advice
from .estimators import Consistency, Estimate, Floats, K, Mask

YEAR = 365.25 * 86400  # seconds


@dataclass(frozen=True)
class Scatter:
    """A part of the results' covariance whose size comes from a few residuals."""

    covariance: Floats
    dof: float


@dataclass(frozen=True)
class Results:
    """The participants' corrected results at one point."""

    point: str
    labs: Sequence[str]
    x: Floats
    u: Floats  # each result's own, with the travelling standard's scatter; it sets the weight
    eligible: Mask  # for the reference value
    u_reported: Floats  # the laboratory's part of u, to which a stated correlation applies
    dof: Floats  # of u_reported
    fitted: Floats | None = None  # what a fit to the standards adds to the covariance, beyond u²
    scatters: Sequence[Scatter] = ()
    errors: Sequence[Uncertain] = ()  # the part of each result's that named inputs make; empty if none does


@dataclass(frozen=True)
class Equivalences:
    """Differences, each with its standard uncertainty and coverage factor."""

    d: Floats
    u: Floats
    k: Floats

    @property
    def expanded(self) -> Floats:
        return self.k * self.u

    @property
    def en(self) -> Floats:
        """NaN for a laboratory that is itself the reference."""
        return np.divide(self.d, self.expanded, out=np.full(self.d.shape, math.nan), where=self.u > 0)


@dataclass(frozen=True)
class Point:
    """Degrees of equivalence at one point. Row i and column j of a pair matrix hold lab i less lab j."""

    results: Results
    method: str
    estimate: Estimate
    consistency: Consistency
    dof: float  # effective, of the reference value
    covariance: Floats
    inside: Mask
    outliers: Mask
    pairs: Equivalences
    knapp_hartung: Estimate | None = None
    leave_one_out: Equivalences | None = None
    advice: Advice | None = None
    alternatives: Mapping[str, Estimate] = field(default_factory=dict[str, Estimate])
    origins: Sequence[str] = ()  # in a link, the comparison that each row comes from

    @property
    def name(self) -> str:
        return self.results.point

    @property
    def u(self) -> Floats:
        """Of each corrected result, with all that it shares with the others."""
        return np.sqrt(np.diag(self.covariance))

    @property
    def equivalences(self) -> Equivalences:
        estimate = self.estimate
        k = np.broadcast_to(estimate.k_differences, estimate.u_differences.shape)
        return Equivalences(self.results.x - estimate.value, estimate.u_differences, k)

    @property
    def widened(self) -> bool:
        """Whether any coverage factor is other than 2."""
        return bool(self.estimate.k != K or (self.equivalences.k != K).any() or (self.pairs.k != K).any())


@dataclass(frozen=True)
class Circulation:
    """Every row of a circulating comparison at one point, the pilot's checks included."""

    point: str
    labs: Sequence[str]
    times: Floats  # UTC seconds; NaN if not given
    reported: Floats
    u_reported: Floats
    monitor: Mask
    pilot: Mask
    step: Floats
    u_step: float  # added to every result
    drift: Floats
    u_drift: Floats  # the standard's scatter, and the uncertainty of what was fitted
    at: float  # the time to which results are referred
    curve: Sequence[float]  # the pilot's fitted value in powers of years since `at`; empty without drift
    u_slope: float
    s: float  # of the pilot's results about the fit
    fit: Scatter | None  # the covariance behind u_drift; None under the rule "residuals"
    sensitivity: Floats | None  # of each corrected result to each reported one; likewise

    @property
    def corrects(self) -> bool:
        return bool(self.curve or self.u_step or self.step.any())

    @property
    def corrected(self) -> Floats:
        return self.reported + self.step + self.drift

    @property
    def u(self) -> Floats:
        return np.sqrt(self.u_reported**2 + self.u_step**2 + self.u_drift**2)


@dataclass(frozen=True)
class Travelling:
    """One standard of several loops. Its offset is from the first standard."""

    name: str
    labs: Sequence[str]
    times: Floats
    residuals: Floats
    u_residuals: Floats  # each result's type A and transport terms
    terms: Mapping[str, tuple[float, float]]  # "offset", "slope", "curvature" and each step, with u
    transport: float


@dataclass(frozen=True)
class LoopFit:
    point: str
    at: float
    standards: Sequence[Travelling]
    consistency: Consistency  # of the repeated results, with the transport term that was stated, or none
    fitted_transport: bool


@dataclass(frozen=True)
class Series:
    """Corrected readings of one standard by one laboratory."""

    times: Floats
    values: Floats


@dataclass(frozen=True)
class Standard:
    """One travelling standard of a star, at the mean date of the pilot's readings."""

    name: str
    owner: str
    point: str
    time: float
    pilot_value: float
    lab_value: float
    slope: float  # a year; NaN where the owner's value was stated
    u_pred: float
    u_a: float
    u_b: float
    pilot_u_a: float
    pilot_u_b: float
    u_corrections: Mapping[int, float]  # by the correction's place in the file
    pilot_series: Series
    lab_series: Series
    # The parts of the errors of lab_value and pilot_value that named inputs make.
    lab_error: Uncertain | None = None
    pilot_error: Uncertain | None = None
    correlated: Sequence[str] = ()  # its series whose readings are correlated, but harmlessly

    @property
    def difference(self) -> float:
        return self.lab_value - self.pilot_value

    @property
    def u(self) -> float:
        terms = (self.u_pred, self.u_a, self.u_b, self.pilot_u_a, self.pilot_u_b)
        return math.hypot(*terms, *self.u_corrections.values())


@dataclass(frozen=True)
class GroupDifference:
    name: str
    point: str
    of: Sequence[str]
    minus: Sequence[str]
    value: float
    u: float
    k: float


@dataclass(frozen=True)
class Closure:
    lab: str
    point: str
    indirect: float
    direct: float
    u: float

    @property
    def value(self) -> float:
        return self.indirect - self.direct


@dataclass(frozen=True)
class LinkingLab:
    lab: str
    d: float
    u: float
    weight: float


@dataclass(frozen=True)
class LinkOffset:
    """What is added to a regional comparison's degrees of equivalence at one point."""

    name: str
    point: str
    method: str
    d: float
    u: float
    consistency: Consistency
    labs: Sequence[LinkingLab]
    k: float = K
    via: str | None = None  # the regional comparison through which it is tied


@dataclass(frozen=True)
class Comparison:
    spec: ComparisonFile
    unit: str
    points: Sequence[Point]
    circulations: Sequence[Circulation] = ()
    loops: Sequence[LoopFit] = ()
    standards: Sequence[Standard] = ()
    groups: Sequence[GroupDifference] = ()
    closures: Sequence[Closure] = ()
    links: Sequence[LinkOffset] = ()
    warnings: Sequence[str] = ()
    notes: Sequence[str] = ()  # assumptions that the report states
    simulated: bool = False

    @property
    def title(self) -> str:
        return self.spec.title
