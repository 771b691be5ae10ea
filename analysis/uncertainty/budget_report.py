"""A budget as it is printed: the GUM's table, the result, and the Monte Carlo check."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...config.quantities import format_quantity
from ..documents.document import Block, Document, Facts, Heading, Notice, Plot, Table
from ..documents.rounding import format_dof, format_result, format_uncertainty, format_value
from .budget import BudgetCheck, BudgetResult

_MOST_BARS = 15


def _percent(share: float) -> str:
    return f"{round(100 * share, 1) + 0.0:.1f} %"


def _headed(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def _terms(result: BudgetResult) -> Table:
    unit, components = result.budget.unit, result.components
    mixed = any(each.term.unit != unit for each in components)
    own = "" if mixed else unit
    columns = {
        "Term": [each.term.label for each in components],
        "Type": [each.term.type for each in components],
        "Distribution": [each.term.distribution for each in components],
    }
    if any(each.value for each in components):
        columns[_headed("Value", own)] = [format_value(each.value, each.u) for each in components]
    columns[_headed("u", own)] = [format_uncertainty(each.u) for each in components]
    if mixed:
        columns["Unit"] = [each.term.unit for each in components]
    if mixed or any(each.sensitivity != 1 for each in components):
        columns["Sensitivity"] = [f"{each.sensitivity:.4g}" for each in components]
        columns[_headed("Contribution", unit)] = [
            format_uncertainty(each.contribution) for each in components
        ]
    columns["dof"] = [format_dof(each.term.dof or math.inf) for each in components]
    columns["Share"] = [_percent(each.share) for each in components]
    return Table(list(columns), list(zip(*columns.values(), strict=True)), "Terms", labels=3)


def _coverage(result: BudgetResult) -> str:
    basis = "fixed" if result.coverage is None else f"for {100 * result.coverage:.6g} % coverage"
    return f"{result.k:.2f}, {basis}"


def _bars(result: BudgetResult) -> Plot:
    largest = sorted(result.components, key=lambda each: -each.contribution)[:_MOST_BARS]

    def draw(figure: Any) -> None:
        axes = figure.subplots()
        places = range(len(largest))
        axes.barh(places, [each.contribution for each in largest])
        axes.set_yticks(places, [textwrap.shorten(each.term.name, 45) for each in largest])
        axes.invert_yaxis()
        axes.axvline(result.u, color="black", linestyle="--", linewidth=1)
        axes.set_xlabel(_headed("Contribution", result.budget.unit))

    which = "The contributions" if len(largest) == len(result.components) else "The largest contributions"
    return Plot(f"{which}. The dashed line is the combined u.", draw, 0.9 + 0.19 * len(largest))


def _check(result: BudgetResult, check: BudgetCheck) -> list[Block]:
    sampled, unit = check.sampled, result.budget.unit
    stated = (result.value - result.U, result.value + result.U)

    def draw(figure: Any) -> None:
        axes = figure.subplots()
        span = (result.value - 2 * result.U, result.value + 2 * result.U)
        counts, edges = np.histogram(sampled.samples, 120, span)
        axes.stairs(counts / len(sampled.samples) / np.diff(edges), edges, fill=True, alpha=0.5)
        for ends, style, name in ((stated, "--", "value ± U"), (sampled.symmetric, ":", "Monte Carlo")):
            for end, label in zip(ends, (name, None), strict=True):
                axes.axvline(end, color="black", linestyle=style, linewidth=1, label=label)
        axes.set(xlabel=_headed("Value", unit), ylabel="Probability density")
        axes.legend()

    intervals = [("value ± U", stated), ("Symmetric", sampled.symmetric), ("Shortest", sampled.shortest)]
    u = (
        f"{format_uncertainty(sampled.u)} {unit}"
        if check.has_variance
        else "none: a term has dof of 2 or less"
    )
    verdict = f"{format_uncertainty(check.difference)} {unit}, {'within' if check.agrees else 'beyond'}"
    blocks: list[Block] = [
        Heading("Monte Carlo check (JCGM 101)"),
        Facts(
            [
                ("Trials", str(len(sampled.samples))),
                *[("Small terms drawn as one normal term", str(check.pooled))] * bool(check.pooled),
                ("Standard deviation", u),
                ("Ends differ by", f"{verdict} the numerical tolerance of {check.tolerance:.1g}"),
            ]
        ),
        Table(
            ["Interval", _headed("From", unit), _headed("To", unit)],
            [[name, *(format_value(end, result.u) for end in ends)] for name, ends in intervals],
            f"Intervals for {100 * sampled.coverage:.4g} % coverage",
        ),
        Plot("The distribution of the result, with the ends of both intervals.", draw, 2.6),
    ]
    if not check.agrees and check.difference > 0.05 * result.U:
        estimated = any(each.term.dof and each.term.distribution == "normal" for each in result.components)
        cause = ", with Student's t drawn for each normal term of finite dof" if estimated else ""
        blocks.append(
            Notice(
                f"An end of the Monte Carlo interval lies {check.difference / result.U:.0%} of U from "
                f"value ± U{cause}. Consider which of the two to state."
            )
        )
    return blocks


def budget_document(result: BudgetResult, check: BudgetCheck | None = None) -> Document:
    budget, unit = result.budget, result.budget.unit
    facts = [("Frequency", format_quantity(result.frequency, "Hz"))] if result.frequency else []
    if any(each.value for each in result.components):
        facts.append(("Value ± U", format_result(result.value, result.U, unit)))
    facts += [
        ("Combined standard uncertainty u", f"{format_uncertainty(result.u)} {unit}"),
        ("Effective degrees of freedom", format_dof(result.dof)),
        ("Coverage factor k", _coverage(result)),
        ("Expanded uncertainty U", f"{format_uncertainty(result.U)} {unit}"),
    ]
    blocks: list[Block] = [Facts(facts), _terms(result)]
    if parts := result.groups + (result.types if len(result.types) > 1 else []):
        rows = [
            [each.name, format_uncertainty(each.u), format_dof(each.dof), _percent(each.share)]
            for each in parts
        ]
        blocks.append(Table(["Part", _headed("u", unit), "dof", "Share"], rows, "Subtotals"))
    if budget.correlations:
        rows = [[each.first, each.second, f"{each.r:g}"] for each in budget.correlations]
        blocks.append(Table(["Term", "With", "r"], rows, "Correlations, which the shares include", labels=2))
    blocks.append(_bars(result))
    return Document(f"Uncertainty budget: {budget.title}", blocks + (_check(result, check) if check else []))


def frequencies_document(results: Sequence[BudgetResult]) -> Document:
    """One column for each frequency, as an ac-dc laboratory sets out its budget."""
    budget = results[0].budget
    rows = [
        [term.label, *(format_uncertainty(each.components[at].contribution) for each in results)]
        for at, term in enumerate(budget.terms)
    ]
    totals = [
        ["Combined u", *(format_uncertainty(each.u) for each in results)],
        ["Effective dof", *(format_dof(each.dof) for each in results)],
        ["k", *(f"{each.k:.2f}" for each in results)],
        ["Expanded U", *(format_uncertainty(each.U) for each in results)],
    ]
    if any(each.value for each in results):
        totals.insert(0, ["Value", *(format_value(each.value, each.U) for each in results)])
    frequencies = [each.frequency or 0.0 for each in results]
    header = [format_quantity(frequency, "Hz") for frequency in frequencies]

    def draw(figure: Any) -> None:
        axes = figure.subplots()
        axes.semilogx(frequencies, [each.U for each in results], "o")
        axes.set(xlabel="Frequency (Hz)", ylabel=_headed("U", budget.unit), ylim=(0, None))

    basis = _coverage(results[0]).partition(", ")[2]
    return Document(
        f"Uncertainty budget: {budget.title}",
        [
            Table(["Term", *header], rows, _headed("Contributions", budget.unit)),
            Table(["", *header], totals, f"{_headed('Results', budget.unit)}; k is {basis}"),
            Plot("The expanded uncertainty against frequency.", draw, 2.6),
        ],
    )
