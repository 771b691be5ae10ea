"""Decisions of conformity, as in JCGM 106 and ILAC-G8."""

import math
from decimal import Decimal

from ...config.certificate.details import Conformity
from ...config.tables.coverage import implied_dof
from .content import Decision, Quantity, Verdict


def probability_of_conformity(
    value: float, u: float, lower: float = -math.inf, upper: float = math.inf, dof: float = math.inf
) -> float:
    """That the true value lies within the limits, by Student's t."""
    from scipy.special import stdtr

    below = [float(stdtr(min(dof, 1e9), (limit - value) / u)) for limit in (lower, upper)]
    return below[1] - below[0]


def decide(stated: Quantity, lower: float, upper: float, rule: Conformity) -> Decision:
    """From the figures as they are stated, and in decimals, so that a reader comes to the same verdict."""
    assert stated.expanded
    value, low, high, expanded, guard = (
        Decimal(f"{each:.12g}") for each in (stated.value, lower, upper, stated.expanded, rule.guard)
    )
    margin, band = min(value - low, high - value), guard * expanded
    verdict: Verdict = "pass" if margin >= band else "fail"
    if rule.rule == "conditional" and -band <= margin < band:
        verdict = "conditional pass" if margin >= 0 else "conditional fail"
    u, dof = stated.expanded / stated.k, implied_dof(stated.k)
    probability = probability_of_conformity(stated.value, u, lower, upper, dof)
    return Decision(stated.role, lower, upper, verdict, probability)


def rule_in_words(rule: Conformity) -> str:
    subject = "A result" if rule.of == "value" else "A change"
    if rule.rule == "simple":
        return (
            f"simple acceptance, with no guard band (ILAC-G8). {subject} passes if it lies within its "
            "limits, and fails otherwise. Close to a limit, up to half of such decisions are wrong."
        )
    band = "w = U" if rule.guard == 1 else f"w = {rule.guard:g} U"
    if rule.rule == "guarded":
        return (
            f"guarded acceptance, with a guard band {band} (ILAC-G8). {subject} passes if it lies inside its "
            "limits by w or more, and fails otherwise."
        )
    return (
        f"four verdicts, with a guard band {band} (ILAC-G8). {subject} passes if it lies inside its limits "
        "by w or more, and fails if it lies outside them by more than w. In between, it is a conditional "
        "pass within the limits, and a conditional fail beyond them."
    )
