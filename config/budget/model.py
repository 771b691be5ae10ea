"""A linear uncertainty budget as it is held, whichever kind of file it came from."""

import math
from typing import Literal

from pydantic import Field

from ..quantities import VoltsOrAmperes
from ..tomlfile import Model

Distribution = Literal["normal", "rectangular", "triangular", "u-shaped"]
# A half-width over the standard uncertainty.
DIVISORS: dict[str, float] = {
    "rectangular": math.sqrt(3),
    "triangular": math.sqrt(6),
    "u-shaped": math.sqrt(2),
}


class Estimate(Model):
    """A term at one point, or at all. Sensitivity times value, or times u, is in the budget's unit."""

    frequency: float | None = None  # Hz
    level: VoltsOrAmperes | None = None
    range: str | None = None  # of the standard that is measured
    value: float = 0.0
    u: float = Field(ge=0)
    sensitivity: float = 1.0


class Term(Model):
    name: str
    group: list[str] = Field(default_factory=list[str])  # the sub-budgets it is in, outermost first
    unit: str = ""  # of its value and u
    type: Literal["A", "B"] = "B"
    distribution: Distribution = "normal"
    dof: float | None = None  # None is infinite, which JSON cannot hold
    estimates: list[Estimate] = Field(min_length=1)  # by rising frequency
    readings: list[float] | None = None  # in the order taken, if value and u came from them

    @property
    def label(self) -> str:
        """The name that is unique in its budget."""
        return " / ".join([*self.group, self.name])


class Correlation(Model):
    first: str  # a term's label
    second: str
    r: float = Field(ge=-1, le=1)


class Budget(Model):
    title: str = ""
    unit: str
    terms: list[Term] = Field(min_length=1)
    correlations: list[Correlation] = Field(default_factory=list[Correlation])
    coverage: float | None = None  # a probability, from which k follows
    k: float | None = None  # or else a fixed coverage factor

    @property
    def frequencies(self) -> list[float]:
        """Those at which some term is stated; none if the budget is the same at all frequencies."""
        return sorted({each.frequency for term in self.terms for each in term.estimates if each.frequency})
