"""One standard, corrected for its steps and for the drift that the pilot's checks show."""

import math
from collections.abc import Sequence
from itertools import compress

import numpy as np

from ....config.comparison.source import Source
from ....config.tables.reader import format_date
from ...uncertainty.fits import least_squares
from ...uncertainty.uncertain import covariance_matrix
from ..estimators import Mask
from ..outcome import YEAR, Circulation, Results, Scatter
from ..outliers import wild_results
from ..shared import errors_of
from .rows import DEGREES, Row, Stated, pilot_of, seconds


def correct(source: Source, point: str, rows: Sequence[Row], stated: Sequence[Stated]) -> Circulation:
    times, reported, u = np.array([(row.time, row.value, row.u) for row in rows]).T
    after = np.array([row.after for row in rows], dtype=float)
    steps = np.array([step or (0.0, 0.0) for step in stated]).reshape(-1, 2)
    pilots = {lab for lab in {row.lab for row in rows} if pilot_of(source, lab)}
    pilot = np.array([row.lab in pilots for row in rows])
    drift, s, u_slope, at = np.zeros(len(rows)), 0.0, math.nan, math.nan
    curve: list[float] = []
    scatter = sensitivity = None
    if rules := source.spec.drift:
        if pilot.sum() > 2 and None not in stated:  # a blunder here would spread to every result
            checks = [f"{row.lab} ({format_date(row.time)[:10]})" for row in rows if row.lab in pilots]
            stepped = (reported + after @ steps[:, 0])[pilot]
            source.warnings += [f"{point}: {text}" for text in wild_results(checks, stepped, u[pilot])]
        at = seconds(rules.at) if rules.at else float(times.min())
        powers = np.vander((times - at) / YEAR, DEGREES[rules.model] + 1, increasing=True)
        fitted = [n for n, step in enumerate(stated) if step is None]
        design = np.column_stack([powers, -after[:, fitted]])  # a step is a correction, so it is added
        try:
            fit = least_squares(design[pilot], (reported + after @ steps[:, 0])[pilot])
        except ValueError as error:
            raise source.error(
                ["drift", "pilot"],
                f"the pilot's results at {point} ({', '.join(sorted(pilots)) or 'no name matches'}) do not "
                f"fix the drift: {error}; check the name (* stands for any text), or choose a simpler model",
            ) from None
        terms = powers.shape[1]
        steps[fitted, 0] = fit.coefficients[terms:]
        curve = fit.coefficients[:terms].tolist()
        drift = -powers[:, 1:] @ fit.coefficients[1:terms]
        u_slope = float(fit.u[1]) if terms > 1 else math.nan
        if rules.uncertainty == "residuals":
            steps[fitted, 1], s = fit.u[terms:], float(fit.residuals.std(ddof=1))
        else:
            s = fit.s
            sensitivity = np.eye(len(rows))
            sensitivity[:, pilot] -= design[:, 1:] @ fit.gain[1:]
            # This is s² I + G C G', but for the pilot's results, whose own scatter is in the fit too.
            scatter = Scatter(s**2 * sensitivity @ sensitivity.T, fit.dof)
    return Circulation(
        point=point,
        labs=[row.lab for row in rows],
        times=times,
        reported=reported,
        u_reported=u,
        monitor=np.array([row.monitor for row in rows]),
        pilot=pilot,
        step=after @ steps[:, 0] + 0.0,
        u_step=math.hypot(*steps[:, 1]),
        drift=drift + 0.0,
        u_drift=np.sqrt(np.diag(scatter.covariance)) if scatter else np.full(len(rows), s),
        at=at,
        curve=curve,
        u_slope=u_slope,
        s=s,
        fit=scatter,
        sensitivity=sensitivity,
    )


def participants(each: Circulation, rows: Sequence[Row], eligible: Mask) -> Results:
    """The weights leave out the slope's part, which would make them depend on the date referred to."""
    counts = ~each.monitor
    u = np.sqrt(each.u_reported**2 + each.u_step**2 + each.s**2)[counts]
    scatters = [Scatter(each.fit.covariance[np.ix_(counts, counts)], each.fit.dof)] if each.fit else []
    fitted = scatters[0].covariance - each.s**2 * np.eye(len(u)) if scatters else None
    errors = errors_of([row.shares for row in rows])
    if errors and fitted is not None and each.sensitivity is not None:
        # The drift of the pilot's own reference, or its new certificate, passes for the standard's drift.
        named = covariance_matrix(errors)
        fitted += (each.sensitivity @ named @ each.sensitivity.T - named)[np.ix_(counts, counts)]
    return Results(
        point=each.point,
        labs=[row.lab for row in rows if not row.monitor],
        x=each.corrected[counts],
        u=u,
        eligible=eligible,
        u_reported=each.u_reported[counts],
        dof=np.array([row.dof for row in rows])[counts],
        fitted=fitted,
        errors=list(compress(errors, counts)),
        scatters=scatters,
    )


def warn_of_extrapolation(source: Source, circulations: Sequence[Circulation]) -> None:
    beyond: dict[str, float] = {}
    for each in circulations:
        if len(each.curve) > 1:
            checked = each.times[each.pilot]
            for n in np.flatnonzero((each.times < checked.min()) | (each.times > checked.max())).tolist():
                beyond.setdefault(each.labs[n], each.times[n])
    if beyond:
        labs = ", ".join(f"{lab} ({format_date(time)[:10]})" for lab, time in beyond.items())
        source.warnings.append(f"the drift is extrapolated beyond the pilot's dates for {labs}")
