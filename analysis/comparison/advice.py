"""Tests of homogeneity, normality and symmetry, and the method that they point to."""

import math
from dataclasses import dataclass
from importlib import import_module

import numpy as np
from scipy.special import ndtr

from .estimators import Consistency, Floats


@dataclass(frozen=True)
class Advice:
    """The tests of NIST's Decision Tree, at its levels. With few results, each p is rough."""

    q: float  # Cochran's
    homogeneity_p: float
    shapiro_p: float
    symmetry_p: float

    @property
    def method(self) -> str | None:
        """None if no normal model suits the results."""
        if self.shapiro_p < 0.05:
            return None
        if self.homogeneity_p >= 0.10:
            return "dersimonian-laird"
        return "hierarchical-bayes" if self.symmetry_p >= 0.05 else None


def advise(x: Floats, u: Floats, test: Consistency) -> Advice | None:
    """None for fewer than three results, or equal ones, which have no shape."""
    offsets = x - np.median(x)
    if len(x) < 3 or not offsets.any():
        return None
    scores = offsets / u
    shapiro = import_module("scipy.stats").shapiro(scores / np.abs(scores).max())  # slow to load
    # Miao, Gel and Gastwirth's statistic, by its normal approximation.
    spread = math.sqrt(math.pi / 2) * float(np.abs(offsets).mean())
    skew = math.sqrt(len(x)) * float(offsets.mean()) / (0.7555 * spread)
    return Advice(test.chi2, test.p, float(shapiro.pvalue), 2 * float(ndtr(-abs(skew))))
