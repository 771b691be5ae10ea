"""What a drift fit's residuals say against its model."""

import math

import numpy as np
from scipy.special import ndtr, stdtr

from ...config.tables.reader import format_date
from ..uncertainty.fits import Fit, Floats
from ..uncertainty.serial import serial_correlation

_FALSE_ALARM = 0.01  # for a whole search, over every date


def check_fit(
    times: Floats, design: Floats, fit: Fit, u: Floats | None, enlarged: bool, walks: bool
) -> list[str]:
    """A standard that `walks` is expected to stray from the curve, so only an outlier is looked for."""
    if fit.dof == 0:
        return ["There are no more results than unknowns, so nothing tests the model."]
    warnings: list[str] = []
    if fit.p < 0.05 and not (enlarged or walks):
        warnings.append(
            f"The results scatter more than their uncertainties allow (χ² = {fit.chi2:.3g} for {fit.dof} "
            f"dof, Birge ratio {fit.s:.2f}), so the fit's u is too small. Use --birge or --unweighted."
        )
    order = np.argsort(times, kind="stable")
    weights = np.ones(len(times)) if u is None else 1 / u[order]
    residuals = fit.residuals[order] * weights
    if np.abs(fit.residuals).max() <= 1e-13 * np.abs(design * fit.coefficients).max():
        return warnings  # nothing is left but the rounding of floats
    basis = np.linalg.qr(design[order] * weights[:, None]).Q
    if surprise := _surprise(times[order], basis, residuals, weights, fit, walks):
        warnings.append(surprise)
    if not walks and (found := serial_correlation(residuals, design.shape[1])).suspect:
        warnings.append(
            f"Successive residuals are correlated (r = {found.r:.2f}), but the fit takes them as "
            f"independent, so its uncertainty is too small: the {found.count} results are worth about "
            f"{found.effective:.1f}. If the standard wanders, use --random-walk; or the fit may lack a term."
        )
    return warnings


def _from_here_on(terms: Floats) -> Floats:
    return np.cumsum(terms[::-1], axis=0)[::-1]


def _surprise(
    times: Floats, basis: Floats, residuals: Floats, weights: Floats, fit: Fit, walks: bool
) -> str | None:
    """Try a step before each result, and each result as an outlier; report the best if it is significant.

    A further column c lowers χ² by (c·r)² / |c less its part in the model|², which running sums give for all.
    """
    count = len(times)
    length = _from_here_on(weights**2)
    overlap = np.concatenate([_from_here_on(weights * residuals), weights * residuals])
    novelty = np.concatenate(
        [
            length - np.sum(_from_here_on(weights[:, None] * basis) ** 2, axis=1),
            weights**2 * (1 - np.sum(basis**2, axis=1)),
        ]
    )
    possible = novelty > 1e-9 * np.concatenate([length, weights**2])
    possible[1:count] &= np.diff(times) > 0
    possible[[0, 1, count - 1]] = False  # a step at either end is the same as an outlier there
    possible[:count] &= not walks
    if not possible.any() or (fit.dof < 2 and not fit.weighted):
        return None
    gains = np.where(possible, overlap**2 / np.where(possible, novelty, 1), 0)
    best = int(np.argmax(gains))
    scatter = max(fit.chi2 - gains[best], 1e-16 * fit.chi2) / max(fit.dof - 1, 1)
    if fit.weighted and fit.chi2 - gains[best] <= fit.dof - 1 + 2 * math.sqrt(2 * fit.dof):
        # The rest agrees with the stated uncertainties, so they are the yardstick.
        p = 2 * float(ndtr(-math.sqrt(gains[best] / max(scatter, 1))))
    else:
        p = 2 * float(stdtr(max(fit.dof - 1, 1), -math.sqrt(gains[best] / scatter)))
    if p * possible.sum() > _FALSE_ALARM:
        return None
    size = overlap[best] / novelty[best]
    if best < count:
        return (
            f"There seems to be an unexplained step of {size:+.3g} between {format_date(times[best - 1])} "
            f"and {format_date(times[best])}. If it is real, give its date with --step; a bend can look like "
            "one too."
        )
    row = best - count
    doubt = "an outlier, or an unexplained step" if row in (0, count - 1) else "an outlier"
    return f"The result of {format_date(times[row])} lies {size:+.3g} from the fit to the others: {doubt}."
