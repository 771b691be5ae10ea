"""Several travelling standards and loops, by generalised least squares.

Each result is a_s + b_s t + (steps of s) + d_lab + e. The fit gives d_lab + a of the first standard, with
its covariance. The reference value then fixes the level, as the constraint Σ w d = 0 would.
"""

import math
from collections import Counter
from collections.abc import Sequence
from importlib import import_module

import numpy as np
from scipy.special import chdtrc

from ....config.comparison.names import Names, name_key
from ....config.comparison.source import Source
from ...uncertainty.fits import Fit, least_squares
from ...uncertainty.uncertain import Uncertain, covariance_matrix, linear
from ..estimators import Consistency, Floats, Mask
from ..outcome import YEAR, LoopFit, Results, Scatter, Travelling
from ..reference import Eligibility
from ..shared import between, errors_of
from .rows import DEGREES, Row, Stated, pilot_of, seconds

_Columns = dict[tuple[str, str], Floats]  # of the design, by standard and term
_FLOOR = 1e-5  # of the least u: it stands in for a type A term of zero, which cannot be a weight


def in_loops(source: Source, rows: Sequence[Row]) -> bool:
    """With [loops]; or with method = "gls", once a laboratory has measured two standards."""
    if source.spec.loops or source.spec.reference.method != "gls":
        return source.spec.loops is not None
    measured = Counter(lab for lab, _ in {(row.lab, name_key(row.standard)) for row in rows if row.standard})
    return max(measured.values(), default=0) > 1


def _labs(source: Source, rows: Sequence[Row]) -> list[str]:
    """Whose offset is in each row. A check under another name, such as PTB-2, is its pilot's."""
    taking_part = list(dict.fromkeys(row.lab for row in rows if not row.monitor))
    pilots = {pilot_of(source, lab): lab for lab in reversed(taking_part)}
    labs: list[str] = []
    for row in rows:
        pilot = None if row.lab in taking_part else pilot_of(source, row.lab)
        labs.append(row.lab if pilot is None else pilots.get(pilot, pilot))
    return labs


def _check_connected(source: Source, point: str, labs: Sequence[str], names: Sequence[str]) -> None:
    visits, reached = set(zip(labs, names, strict=True)), {names[0]}
    for _ in set(names):
        linking = {lab for lab, name in visits if name in reached}
        reached |= {name for lab, name in visits if lab in linking}
    if apart := sorted(set(names) - reached):
        raise source.error(
            ["loops"],
            f"at {point}, no laboratory links {', '.join(apart)} to {names[0]} by measuring both; check the "
            "names of the laboratories and the standards",
        )


def _drift(source: Source, rows: Sequence[Row], names: Sequence[str]) -> tuple[_Columns, float]:
    """Each standard's offset from the first and its drift, with the time that they are referred to."""
    rules, times = source.spec.drift, np.array([row.time for row in rows])
    at = math.nan if rules is None else seconds(rules.at) if rules.at else float(times.min())
    terms = ("offset", "slope", "curvature")[: 1 + (DEGREES[rules.model] if rules else 0)]
    columns = {
        (name, term): (np.array(names) == name) * ((times - at) / YEAR) ** power
        for name in dict.fromkeys(names)
        for power, term in enumerate(terms)
    }
    del columns[names[0], "offset"]
    return columns, at


def _steps(
    source: Source, rows: Sequence[Row], names: Sequence[str], stated: Sequence[Stated], standards: Names
) -> tuple[_Columns, Floats, Floats]:
    """The columns of the steps to be fitted; the sum of the stated ones; and the u of each in each row."""
    columns: _Columns = {}
    added, errors = np.zeros(len(rows)), np.zeros((len(rows), len(stated)))
    for number, (step, size) in enumerate(zip(source.spec.step, stated, strict=True)):
        key = ["step", number]
        if step.standard is None and len(set(names)) > 1:
            raise source.error(
                key, 'there are several standards; name the one that stepped: standard = "NAME"'
            )
        if (name := standards.get(step.standard) if step.standard else names[0]) is None:
            raise source.error([*key, "standard"], standards.unknown(step.standard or "", "standard"))
        after = np.array([row.after[number] for row in rows]) & (np.array(names) == name)
        if size is not None:
            added += size[0] * after
            errors[:, number] = size[1] * after
        elif after.any():
            columns[name, f"step {number + 1}"] = -1.0 * after  # a correction, so it is added
    return columns, added, errors


def _type_b(member: Mask, variances: Floats, errors: Sequence[Uncertain]) -> tuple[Floats, Floats]:
    """The variance common to each laboratory's results, and the further covariances of named inputs.

    The least type B term is the common one, and goes whole into the laboratory's offset. Were larger ones
    fully correlated too, the fit would use their differences to cancel it.
    """
    named = covariance_matrix(errors) if errors else np.zeros((len(member), len(member)))
    unnamed = np.maximum(variances - np.diag(named), 0.0)
    in_all = np.array([max(named[np.ix_(its, its)].min(), 0.0) for its in member.T])
    others = named - (member * in_all) @ member.T
    np.fill_diagonal(others, 0.0)
    return in_all + np.where(member, unnamed[:, None], math.inf).min(axis=0), others


def _transport(design: Floats, y: Floats, variances: Floats, without: Fit) -> float:
    """The variance that brings χ² down to its degrees of freedom, as Mandel and Paule find τ²."""
    if without.chi2 <= without.dof:
        return 0.0
    most = 2 * float(without.residuals @ without.residuals) / without.dof

    def excess(share: float) -> float:
        return least_squares(design, y, np.sqrt(variances + share * most)).chi2 - without.dof

    return most * float(import_module("scipy.optimize").brentq(excess, 0.0, 1.0, xtol=1e-12))


def _judge(source: Source, point: str, fit: Fit, rows: Sequence[Row], *, stated: bool, terms: int) -> None:
    if stated and fit.p < 0.05:
        worst = rows[int(np.argmax(np.abs(fit.residuals)))]
        source.warnings.append(
            f"{point}: the repeated results do not fit the model of the loops (χ² = {fit.chi2:.3g} with "
            f"{fit.dof} degrees of freedom; {worst.lab}'s lies furthest), so every U may be too small; check "
            "transport and the drift, or look for a step"
        )
    if stated or fit.dof or not terms:
        return
    cause = f"at {point} no result is left over to show how the standards scatter"
    if all(math.isnan(row.u_a) for row in rows):
        raise source.error(
            ["loops"], f'{cause}; state it under [loops], like transport = "0.5 {source.unit}"'
        )
    source.warnings.append(f"{cause}, so that is taken as 0; state it under [loops] as transport")


def fit_loops(
    source: Source,
    point: str,
    rows: Sequence[Row],
    stated: Sequence[Stated],
    standards: Names,
    eligible: Eligibility,
) -> tuple[Results, LoopFit]:
    if any(row.standard for row in rows) and (bare := [row for row in rows if not row.standard]):
        raise bare[0].table.error(bare[0].row, None, 'this result names no standard; add it under "standard"')
    labs, names = _labs(source, rows), [standards.get(row.standard) or "Standard" for row in rows]
    _check_connected(source, point, labs, names)
    taking_part = list(dict.fromkeys(row.lab for row in rows if not row.monitor))
    everyone = list(dict.fromkeys([*taking_part, *labs]))
    member = np.array(labs)[:, None] == np.array(everyone)
    columns, at = _drift(source, rows, names)
    steps, added, step_errors = _steps(source, rows, names, stated, standards)
    columns |= steps
    design = np.column_stack([member, *columns.values()]).astype(float)
    y, u, u_a, dof = np.array([(row.value, row.u, row.u_a, row.dof) for row in rows]).T
    y = y + added

    errors = errors_of([row.shares for row in rows])
    common, others = _type_b(member, u**2 - np.nan_to_num(u_a) ** 2, errors)
    type_a = np.maximum(u**2 - member @ common, (_FLOOR * u.min()) ** 2)
    given, key = source.spec.loops and source.spec.loops.transport, ["loops", "transport"]
    sizes = {name: source.pick(key, given, point, name, standards, uncertainty=True) for name in set(names)}
    transport = np.array([sizes[name] ** 2 for name in names])
    try:
        fit = least_squares(design, y, np.sqrt(type_a + transport))
    except ValueError as error:
        raise source.error(
            ["loops"],
            f"the results at {point} do not fix each standard's drift and steps ({error}); a laboratory must "
            "measure a standard before and after each, so add its checks, or choose a simpler model",
        ) from None
    _judge(source, point, fit, rows, stated=given is not None, terms=len(columns))
    test = Consistency()
    if fit.dof and (given is not None or not np.isnan(u_a).all()):
        test = Consistency(fit.chi2, fit.dof, float(chdtrc(fit.dof, fit.chi2)), fit.s)
    if fitted := given is None and fit.dof > 0:
        transport += _transport(design, y, type_a, fit)
        fit = least_squares(design, y, np.sqrt(type_a + transport))
    variances = type_a + transport
    covariance = fit.covariance + fit.gain @ (others + step_errors @ step_errors.T) @ fit.gain.T

    count, member = len(taking_part), member[:, : len(taking_part)]
    own = 1 / ((1 / variances) @ member)
    shares = member * own / variances[:, None]  # of each row in its laboratory's mean
    errors = linear(shares.T, errors) if errors else errors
    scatters: list[Scatter] = []
    if fitted:  # what the residuals measure is the type A and transport terms together
        seen = float((1 - np.einsum("ij,ji->i", design, fit.gain)) @ variances) / fit.dof
        scatters.append(Scatter(seen * fit.gain[:count] @ fit.gain[:count].T, fit.dof))
    results = Results(
        point=point,
        labs=taking_part,
        x=fit.coefficients[:count],
        u=np.sqrt(common[:count] + own),
        eligible=np.array([eligible(lab, point) for lab in taking_part], dtype=bool),
        u_reported=np.sqrt(common[:count] + type_a @ shares**2),
        dof=np.where(member, dof[:, None], math.inf).min(axis=0),
        fitted=covariance[:count, :count] - np.diag(own) - (between(errors) if errors else 0.0),
        errors=errors,
        scatters=scatters,
    )
    found = np.column_stack([fit.coefficients, np.sqrt(np.diag(covariance))])[len(everyone) :].tolist()
    times, rows_of = np.array([row.time for row in rows]), {name: np.array(names) == name for name in names}
    travelling = [
        Travelling(
            name=name,
            labs=[row.lab for row, each in zip(rows, names, strict=True) if each == name],
            times=times[its],
            residuals=fit.residuals[its],
            u_residuals=np.sqrt(variances[its]),
            terms={term: (x, ux) for (of, term), (x, ux) in zip(columns, found, strict=True) if of == name},
            transport=math.sqrt(transport[its][0]),
        )
        for name, its in rows_of.items()
    ]
    return results, LoopFit(point, at, travelling, test, fitted)
