"""The report's pages for a coaxial bridge: the method, every null, the chain and its closure."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

from ...config.bridge.layout import Layout
from ...config.bridge.measure import BridgeMeasure
from ...config.capacitance.keys import impedance_of
from ...config.quantities import format_quantity
from ...config.setup import Setup
from ...config.standards import VON_KLITZING, QuantumHall
from ..capacitance.inputs import PER_UNIT, UNIT, defined_at
from ..capacitance.report import MOST_ROWS, leads_text, limited, loss_table, result_plots, when
from ..capacitance.series import series_blocks
from ..documents.document import Block, Heading, Paragraph, Plot, Table
from ..documents.once import listed
from ..documents.rounding import format_pair, format_value
from ..results import Result
from .chain import Chain
from .null import Nulled, gap
from .rounds import Round

_MOST_CORRELATED = 8
_MOST_NAMED = 16


class Occasion(NamedTuple):
    index: int  # pyright: ignore[reportIncompatibleMethodOverride]
    measure: BridgeMeasure
    number: int
    rounds: Sequence[tuple[int, Round]]  # with the unfinished and the excluded
    chain: Chain | None
    results: Sequence[Result]


def describe_bridge(setup: Setup, occasions: Sequence[Occasion]) -> list[Block]:
    blocks: list[Block] = [Heading("Capacitance by a coaxial bridge")] if occasions else []
    means: list[Block] = []
    diagnostics: list[Block] = []
    said: dict[str, int] = {}
    indices = list(dict.fromkeys(each.index for each in occasions))
    for index in indices:
        own = [each for each in occasions if each.index == index]
        measure, results = own[0].measure, [result for each in own for result in each.results]
        rounds = [round for each in own for _, round in each.rounds]
        title = f"Measure {index + 1}: {listed(each.standard for each in results)}".rstrip(": ")
        blocks += [Heading(title, 2)] * (len(indices) > 1)
        method = _method(setup, measure)
        if same := sorted({said[text] for text in method if text in said}):
            rest = " But:" * any(text not in said for text in method)
            blocks.append(
                Paragraph(f"The method is that of measure {listed(str(n + 1) for n in same)}.{rest}")
            )
        blocks += [Paragraph(text) for text in method if said.setdefault(text, index) == index]
        means += series_blocks(results)
        blocks += _chain_table(own)
        blocks += [*_closure(own), *_bank(results), *_ratio_errors(results), *loss_table(results)]
        blocks += [*_correlations(own[-1].results), *result_plots(results)]
        diagnostics += [
            Heading(title if len(indices) > 1 else "The nulls", 2, "diagnostics"),
            *_null_table(own),
        ]
        at = f"At {listed(format_quantity(each.level, 'V') for each in results)}. " if results else ""
        if nulls := [null for round in rounds for null in round.nulls if null.search][:MOST_ROWS]:
            diagnostics.append(
                Plot(f"{at}How far each setting was from its null.", partial(_draw_search, nulls), 2.6)
            )
        whole = 2 * len(measure.positions(setup.station))
        if pairs := [pair for round in rounds for pair in round.pairs][:MOST_ROWS]:
            caption = f"{at}Second null less first, in phase, with ± u. "
            caption += "The band is the most that the campaign allows."
            height = 1.2 + 0.2 * min(whole // 2, _MOST_NAMED)
            diagnostics.append(Plot(caption, partial(_draw_gaps, pairs, measure.close_within), height))
    return [*means, *blocks, *diagnostics]


def _method(setup: Setup, measure: BridgeMeasure) -> list[str]:
    layout = Layout(measure, setup.station, setup.certificates)
    names = list(dict.fromkeys(each.standard for each in layout.values))
    return [
        _nulls(layout),
        f"{_model(layout)}{_basis(setup, layout, names)}{leads_text(setup, names)} The equations are solved "
        "together by generalised least squares, so an input that enters several steps is fully correlated "
        f"between them. {_conditions(setup, names)}",
    ]


def _nulls(layout: Layout) -> str:
    ways: dict[str, list[str]] = {}
    for bridge, frequency in dict.fromkeys((each.bridge, each.frequency) for each in layout.balances):
        way = f"at {format_quantity(frequency, 'Hz', 12) if frequency else 'dc'} "
        if bridge.detector:
            way += "on a detector, by "
            way += "an injection source" if bridge.injection else "dials that the operator set"
        else:
            way += "by hand, and the dials were written down"
        auxiliaries = " and ".join(each.name for each in bridge.auxiliaries)
        way += f", with auxiliary balances ({auxiliaries})" * bool(auxiliaries)
        ways.setdefault(way + ", connected by a switch" * bool(bridge.switch), []).append(bridge.name)
    text = "".join(
        f"The bridges {', '.join(names)} were nulled {way}. "
        if names[1:]
        else f"The {names[0]} bridge was nulled {way}. "
        for way, names in ways.items()
    )
    if any(each.bridge.detector for each in layout.balances):
        text += (
            "A detector's complex response was learnt from a step of the injection. The last setting was "
            "corrected by the detector's mean, less any offset measured with the bridge off, to give the "
            "imbalance Δ. "
        )
    return (
        f"{text}A round is one determination. Where it repeats a null, as in mirrored order, a straight line "
        "carries the repeats to the middle of the round."
    )


def _model(layout: Layout) -> str:
    steps, measure = layout.balances, layout.measure
    clock = "that a counter measured" if measure.counter else "that the source was set to"
    sentences = {
        "A ratio bridge gives Y_large / Y_small = n (1 + δ)(1 + Δ), with its ratio error δ.": any(
            len(each.sides) == 2 and each.ratio for each in steps
        ),
        "On named taps, the currents from the negative ones are 1 + Δ times those from the positive.": any(
            not each.ratio for each in steps
        ),
        f"The quadrature bridge gives ω² R1 R2 C1 C2 = 1 + Δ, at the frequency {clock}.": any(
            each.quadrature for each in steps
        ),
        "A straddle gives a tap's error less the mean of two others'.": any(
            len(each.winding) == 3 for each in steps
        ),
        "A bootstrap gives each section of the winding less one floating winding.": any(
            len(each.winding) == 2 for each in steps
        ),
        "A forward and a reversed null together are free of the bridge's asymmetry.": any(
            each.reverse for each in steps
        ),
    }
    return "".join(f"{sentence} " for sentence, holds in sentences.items() if holds)


def _basis(setup: Setup, layout: Layout, names: Sequence[str]) -> str:
    text = ""
    for group in dict.fromkeys(tuple(each.standard for each in group) for group in layout.known):
        hall = setup.station.standards[group[0]]
        if isinstance(hall, QuantumHall) and group[0] not in setup.certificates:
            ohms = VON_KLITZING[hall.von_klitzing]
            text += f"{group[0]} is R_K / {hall.plateau}, with R_K = {ohms:.7f} Ω ({hall.von_klitzing}). "
        else:
            text += (
                f"The {'mean of' if len(group) > 1 else 'value of'} {', '.join(group)} is taken as known. "
            )
    for name in dict.fromkeys(each.standard for each in layout.values if each.guard):
        both = any(each.diagonal for each in layout.values if each.standard == name)
        text += (
            f"{name} changes by ε0 ln 2 / π for each metre that its guard travels, as counted in fringes"
            f"{', in the mean of its two diagonals' if both else '; its diagonals are taken to be equal'}. "
        )
    for name in names:
        text += f"The change of {name} with frequency is calculated. " * bool(
            getattr(setup.station.standards[name], "ac_dc", None)
        )
    return text


def _conditions(setup: Setup, names: Sequence[str]) -> str:
    referred = [f"{name} to {at}" for name in names if (at := defined_at(impedance_of(setup.station, name)))]
    text = f"Coefficients refer {'; '.join(referred)}. Otherwise a" if referred else "A"
    return f"{text} result holds for the room and the voltage of its measurement."


def _figure(result: Result, key: str, u: str, scale: float = 1.0) -> tuple[str, str]:
    return format_pair(float(result.extras[key] or 0.0) * scale, float(result.extras[u] or 0.0) * scale)


def _bank(results: Sequence[Result]) -> list[Block]:
    rows = [
        [each.standard, when(each.time), *_figure(each, "departure", "u_departure")]
        for each in results
        if "departure" in each.extras
    ]
    caption = (
        f"How far each member of the reference has left its own certificate, in {UNIT}. Their mean is held."
    )
    return limited(Table(["Standard", "Time (UTC)", "Departure", "u"], rows, caption, labels=2))


def _ratio_errors(results: Sequence[Result]) -> list[Block]:
    rows = [
        [
            each.standard,
            when(each.time),
            format_quantity(each.level, "V"),
            *_figure(each, "quadrature", "u_quadrature", PER_UNIT),
            *(_figure(each, "per_volt", "u_per_volt", 100 * PER_UNIT) if "per_volt" in each.extras else "––"),
        ]
        for each in results
        if "quadrature" in each.extras
    ]
    header = ["Result", "Time (UTC)", "Level", "In quadrature", "u", "Change in 100 V", "u"]
    return limited(Table(header, rows, f"The other parts of each ratio error, in {UNIT}.", labels=2))


def _pair(value: float, u: float) -> tuple[str, str]:
    return format_pair(value * PER_UNIT, u * PER_UNIT)


def _chain_table(occasions: Sequence[Occasion]) -> list[Block]:
    rows: list[list[str]] = []
    for chain in filter(None, (each.chain for each in occasions)):
        for at, (balance, measured) in enumerate(zip(chain.layout.balances, chain.measured, strict=True)):
            u = measured.real.u * PER_UNIT
            corrections = chain.real.observed[at].value - measured.real.value
            cells = [format_value(each * PER_UNIT, u) for each in (corrections, chain.real.fit.residuals[at])]
            level = format_quantity(balance.level, "V")
            rows.append(
                [balance.name, when(chain.time), level, *_pair(measured.real.value, u / PER_UNIT), *cells]
            )
    caption = (
        f"The balances, in {UNIT}: ln(1 + Δ) over the rounds that count, less what nominal values, "
        "frequency and thermometers explain; the corrections for leads, coefficients and budgets; and "
        "what least squares leaves over."
    )
    return limited(
        Table(["Balance", "Time (UTC)", "Level", "Value", "u", "Corrections", "Misfit"], rows, caption, 2)
    )


def _closure(occasions: Sequence[Occasion]) -> list[Block]:
    chains = [each.chain for each in occasions if each.chain]
    rows = [
        [when(chain.time), part, f"{solution.fit.chi2:.3g}", str(solution.fit.dof), f"{solution.fit.p:.2g}"]
        for chain in chains
        for part, solution in (("capacitance", chain.real), ("loss", chain.imag))
        if solution.fit.dof
    ]
    if chains and not rows:
        return [Paragraph("No path is redundant, so the chain has no closure test.")]
    return limited(
        Table(["Time (UTC)", "Part", "χ²", "dof", "p"], rows, "Closure of the redundant paths.", 2)
    )


def _correlations(results: Sequence[Result]) -> list[Block]:
    if len(shown := results[-_MOST_CORRELATED:]) < 2:
        return []
    rows = [
        [
            f"{number}. {one.standard}",
            *(f"{one.quantity.correlation(other.quantity):z.2f}" for other in shown),
        ]
        for number, one in enumerate(shown, 1)
    ]
    caption = f"Correlation coefficients of the results of {when(shown[0].time)} UTC."
    return [Table(["Result", *map(str, range(1, len(shown) + 1))], rows, caption)]


def _null_table(occasions: Sequence[Occasion]) -> list[Block]:
    rows = [
        [
            null.position.name,
            when(null.time),
            str(repeat + 1),
            str(len(null.search) or "–"),
            *_pair(null.imbalance.real, null.u.real),
            *_pair(null.imbalance.imag, null.u.imag),
            f"{abs(null.residual) * PER_UNIT:.2g}",
        ]
        for each in occasions
        for repeat, round in each.rounds
        for null in round.nulls
    ]
    header = [
        "Balance",
        "Time (UTC)",
        "Round",
        "Settings",
        "Δ in phase",
        "u",
        "Δ quadrature",
        "u",
        "Residual",
    ]
    return limited(Table(header, rows, f"Every null, in {UNIT}, with the uncertainty from noise.", labels=2))


def _draw_search(nulls: Sequence[Nulled], figure: Any) -> None:
    axes = figure.subplots()
    names = list(dict.fromkeys(null.position.balance.name for null in nulls))
    labels = dict(zip(names, names, strict=True)) if len(names) <= 8 else {}
    for null in nulls:
        name = null.position.balance.name
        distances, colour = [max(each * PER_UNIT, 1e-7) for each in null.search], f"C{names.index(name) % 8}"
        axes.plot(
            range(1, len(distances) + 1),
            distances,
            "o-",
            color=colour,
            alpha=0.7,
            label=labels.pop(name, None),
        )
    axes.set(xlabel="Setting", ylabel=f"Imbalance ({UNIT})", yscale="log")
    axes.set_xticks(range(1, max(len(null.search) for null in nulls) + 1))
    if len(names) <= 8:
        figure.legend(loc="outside right upper")


def _draw_gaps(pairs: Sequence[tuple[Nulled, Nulled]], within: float, figure: Any) -> None:
    axes = figure.subplots()
    names = list(dict.fromkeys(first.position.name for first, _ in pairs))
    gaps, places = [gap(*pair) for pair in pairs], [names.index(first.position.name) for first, _ in pairs]
    axes.axvspan(-within * PER_UNIT, within * PER_UNIT, color="C2", alpha=0.12, linewidth=0)
    axes.errorbar(
        [g.value.real * PER_UNIT for g in gaps], places, xerr=[g.u.real * PER_UNIT for g in gaps], fmt="o"
    )
    axes.set(xlabel=f"Change ({UNIT})", ylim=(len(names) - 0.5, -0.5))
    if len(names) <= _MOST_NAMED:
        axes.set_yticks(range(len(names)), names)
    else:
        axes.set_ylabel("Place in the round, from 0")
