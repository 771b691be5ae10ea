"""The method of a comparison in words, as its report states it."""

from collections.abc import Iterator

from ....config.comparison.file import ComparisonFile, Correction, Reference
from ..advice import Advice
from ..outcome import Comparison

METHOD_NAMES = {
    "weighted-mean": "Weighted mean",
    "mean": "Mean",
    "mean-scatter": "Mean, u from the scatter",
    "median": "Median, by Monte Carlo",
    "dersimonian-laird": "DerSimonian-Laird",
    "mandel-paule": "Mandel-Paule",
    "power-moderated": "Power-moderated mean",
    "gls": "Generalised least squares",
    "hierarchical-bayes": "Hierarchical Bayes",
    "link": "That of the key comparison",
}
_RANDOM_EFFECTS = "A dark uncertainty τ is added to every result, in its weight and in its U(D)."
_REFERENCE = {
    "weighted-mean": "the mean weighted by 1/u².",
    "mean": "the arithmetic mean, with its u propagated from the stated uncertainties.",
    "mean-scatter": "the arithmetic mean, with the standard deviation of the mean as its u.",
    "median": "the mean of the medians of Monte Carlo draws of the results.",
    "dersimonian-laird": f"the DerSimonian-Laird mean. {_RANDOM_EFFECTS}",
    "mandel-paule": f"the Mandel-Paule mean. {_RANDOM_EFFECTS}",
    "power-moderated": "the power-moderated mean.",
    "gls": "the generalised least-squares mean.",
    "hierarchical-bayes": (
        "the posterior mean of a hierarchical model, Gauss + Gauss, with half-Cauchy priors. U(D) holds "
        "95.45 % of x − μ plus a normal error of variance τ² + σ²."
    ),
}


def _reference(rules: Reference) -> Iterator[str]:
    if len(rules.labs) == 1:
        yield f"The reference value is the result of {rules.labs[0]}."
    else:
        method = "mean-scatter" if rules.uncertainty == "scatter" else rules.method
        yield f"The reference value is {_REFERENCE[method]}"
    if rules.method == "median":
        yield f"There are {rules.trials} draws, from seed {rules.seed}."
    if rules.uncertainty == "knapp-hartung":
        yield "Its u and k follow the modified Knapp-Hartung rule."
    if rules.uncertainty == "scatter":
        yield "Its k is 2, which covers less than 95 % when the results are few."
    if len(rules.labs) > 1:
        yield f"It is taken from {', '.join(rules.labs)}."
    if rules.column:
        yield f'Only results marked "{rules.column}" count.'
    if rules.exclude:
        yield f"It leaves out {', '.join(rules.exclude)}."
    if rules.outliers and rules.outliers.rule == "mad":
        yield f"A result more than {rules.outliers.limit:g} × 1.4826 × MAD from the median is an outlier."
    elif rules.outliers:
        yield f"Results outside the largest consistent subset (p = {rules.outliers.p:g}) are outliers."
    if rules.method != "hierarchical-bayes":
        yield "U(D) allows for each result's share in the reference value."
    yield "En = D / U(D)."
    yield "χ² tests the results that count, about their weighted mean."


def _circulation(spec: ComparisonFile) -> Iterator[str]:
    whole = spec.drift is not None and spec.drift.uncertainty == "fit"
    for step in spec.step:
        which = f'marked "{step.applies_to}"' if step.applies_to else f"from {step.after} on"
        size = f"The step in {step.table}" if step.table else "A step, fitted to the pilot's results,"
        spread = ", and its uncertainty to all results" if step.table or not whole else ""
        yield f"{size} is added to the results {which}{spread}."
    if spec.drift:
        yield (
            f"An unweighted {spec.drift.model} fit to the pilot's results ({', '.join(spec.drift.pilot)}) "
            f"refers all results to {spec.drift.at or 'the first date'}."
        )
        yield (
            "Its scatter s, on n − p degrees of freedom, is added to every uncertainty and counts in the "
            "weights. The covariance of the fit enters that of the results, and so every U."
            if whole
            else "The standard deviation of its residuals is added to every uncertainty. The uncertainty of "
            "the slope enters no result, so U is too small for results far apart in time."
        )


def _loops(spec: ComparisonFile) -> str:
    stated = spec.loops and spec.loops.transport
    drift = f"a {spec.drift.model} course in time" if spec.drift else "a constant value"
    return (
        f"All results are fitted together by generalised least squares. Each standard has {drift}"
        f"{' and its steps' if spec.step else ''}, and each laboratory one offset, which is its result, on "
        "the scale of the first standard. A laboratory's type B term is common to its results. The transport "
        f"term is {_amounts(stated) if stated else 'fitted to the repeated results, where there are any'}."
    )


def _amounts(amounts: str | dict[str, str]) -> str:
    return amounts if isinstance(amounts, str) else ", ".join(f"{v} ({k})" for k, v in amounts.items())


def correction_in_words(entry: Correction) -> str:
    parts = [f"add {_amounts(entry.add)}"] if entry.add is not None else []
    if entry.change is not None:
        parts.append(
            f"refer to a {entry.condition} of {entry.to}, with {_amounts(entry.change)} per {entry.per}"
        )
    if entry.u is not None:
        parts.append(f"u = {_amounts(entry.u)}{', counted with its type B term' if entry.common else ''}")
    standards = f", standards {', '.join(entry.standards)}" if entry.standards else ""
    return f"{entry.lab}{standards}: {'; '.join(parts)}"


def _links(spec: ComparisonFile) -> Iterator[str]:
    yield "The key comparison's results are unchanged. Each other laboratory has D = D′ + d."
    for each in spec.links:
        if each.via:
            yield f"{each.name} is tied to {each.via}, whose own d and its uncertainty are added."
        if each.d is not None and each.u_d is not None:
            yield f"For {each.name}, d is stated: {_amounts(each.d)}, with u = {_amounts(each.u_d)}."
        elif each.method == "reference-values":
            yield (
                f"For {each.name}, d is the difference of the two reference values, with their uncertainties "
                "in quadrature; U(D) combines U(D′) and U(d)."
            )
        else:
            own = (
                "its reproducibility in both comparisons"
                if each.r is None
                else f"its own terms, correlated by {each.r:g}"
            )
            yield (
                f"For {each.name}, d is the weighted mean of the linking laboratories' D − D′. The variance "
                f"of each holds the two transfer terms and {own}. U(D) combines a laboratory's own terms, "
                "U(d) and the U of the key comparison reference value."
            )
    yield "A comparison's τ counts with each of its transfer terms."
    yield (
        "Two laboratories of one comparison keep its pair, the key comparison's first; any other pair also "
        "carries U(d)."
    )


def advice_in_words(advice: Advice) -> str:
    if advice.method is not None:
        return METHOD_NAMES[advice.method]
    return f"Neither: not {'normal' if advice.shapiro_p < 0.05 else 'symmetric'}"


def coverage_in_words(comparison: Comparison) -> str:
    if any(point.widened for point in comparison.points):
        return "u is a standard uncertainty, and U an expanded one for 95.45 %, with k from Student's t"
    return "u is a standard uncertainty, and U an expanded one with k = 2"


def method_in_words(comparison: Comparison) -> Iterator[str]:
    """Paragraphs."""
    spec = comparison.spec
    if spec.key:
        yield " ".join(_links(spec))
        return
    if comparison.loops:
        yield _loops(spec)
    if comparison.circulations and (spec.step or spec.drift):
        yield " ".join(_circulation(spec))
    if spec.star:
        yield (
            f"Each standard's value at the pilot, {spec.star.pilot}, is the mean of its series. The "
            "owner's is that of one line through its own readings, at the mean date of that series. A "
            "laboratory's result is its mean difference from the pilot; type A terms average down, and type "
            "B terms and corrections do not. The pilot's type B term is common to all, so it is left out of "
            "the others' uncertainties, and the pilot enters with a difference of 0 and its own uncertainty."
        )
    yield " ".join(_reference(spec.reference))
    for each in spec.correlations:
        size = f"have a correlation of {each.r:g}" if each.r is not None else f"share a u of {each.common_u}"
        yield f"{', '.join(each.labs)} {size}{' at ' if each.points else ''}{', '.join(each.points)}."
    for ratio in spec.ratios:
        source = (
            f'stated in "{ratio.u_column}"' if ratio.u_column else f"propagated with r = {ratio.r or 0:g}"
        )
        common = f", less a common term of {ratio.common_u} in quadrature" if ratio.common_u else ""
        yield f"The ratio is the result at {ratio.of} less that at {ratio.to}, with u {source}{common}."
