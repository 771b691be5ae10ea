"""The report's pages for a coaxial bridge: the method, every null, the chain and its closure."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

from ...config.bridge.measure import BridgeMeasure
from ...config.quantities import format_quantity
from ...config.setup import Setup
from ...config.standards import VON_KLITZING, QuantumHall
from ..capacitance.inputs import PER_UNIT, UNIT
from ..capacitance.report import MOST_ROWS, leads_text, limited, loss_table, result_plots, when
from ..documents.document import Block, Heading, Paragraph, Plot, Table
from ..documents.rounding import format_pair, format_value
from ..results import Result
from .chain import Chain, Round
from .null import Nulled, gap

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
    indices = list(dict.fromkeys(each.index for each in occasions))
    for index in indices:
        own = [each for each in occasions if each.index == index]
        measure, results = own[0].measure, [result for each in own for result in each.results]
        rounds = [round for each in own for _, round in each.rounds]
        if len(indices) > 1:
            blocks.append(Heading(f"Measure {index + 1}", 2))
        blocks += map(Paragraph, _method(setup, measure))
        blocks += [*_chain_table(own), *_closure(own), *loss_table(results), *_correlations(own[-1].results)]
        blocks += [*result_plots(results), *_null_table(own)]
        nulls = [null for round in rounds for null in round.nulls][:MOST_ROWS]
        blocks.append(Plot("How far each setting was from its null.", partial(_draw_search, nulls), 2.6))
        whole = 2 * len(measure.positions(setup.station))
        if pairs := [pair for round in rounds if len(round.nulls) == whole for pair in round.pairs][
            :MOST_ROWS
        ]:
            caption = "Second null less first, in phase, with ± u. The band is what close_within allows."
            height = 1.2 + 0.2 * min(whole // 2, _MOST_NAMED)
            blocks.append(Plot(caption, partial(_draw_gaps, pairs, measure.close_within), height))
    return blocks


def _method(setup: Setup, measure: BridgeMeasure) -> list[str]:
    station = setup.station
    steps, auxiliaries = measure.steps(station), " and ".join(each.name for each in measure.auxiliaries)
    nulls = (
        f"At {format_quantity(measure.frequency, 'Hz', 12)}, each balance was nulled in phase and in "
        f"quadrature on {measure.detector}, by {measure.injection or 'dials that the operator set'}. "
        "The detector's complex response was learnt from a trial step. "
        + f"The auxiliary balances ({auxiliaries}) were nulled again at every setting. "
        * bool(auxiliaries)
        + "The last setting was corrected by the detector's mean, less any offset measured with the bridge "
        "off, to give the imbalance Δ. A round, which is one determination, makes every balance and "
        "then repeats them in mirrored order; each pair is interpolated to the time of the turn."
    )
    model = ""
    if any(not each.resistors for each in steps):
        model += (
            "A ratio bridge gives C_large / C_small = n (1 + δ)(1 + Δ), with one ratio error δ for each n. "
        )
    if any(each.resistors for each in steps):
        clock = f"counted by {measure.counter}" if measure.counter else f"that {measure.source} was set to"
        model += f"The quadrature bridge gives ω² R1 R2 C1 C2 = 1 + Δ, at the frequency {clock}. "
    if any(each.reverse for each in steps):
        model += "Half the difference of a forward and a reversed null is free of the bridge's asymmetry. "
    for name in measure.volts(station):
        if isinstance(hall := station.standards[name], QuantumHall) and name not in setup.certificates:
            ohms = VON_KLITZING[hall.von_klitzing]
            model += f"{name} is R_K / {hall.plateau}, with R_K = {ohms:.7f} Ω ({hall.von_klitzing}). "
    for group in measure.known(station):
        model += f"The {'mean of' if len(group) > 1 else 'value of'} {', '.join(group)} is taken as known. "
    return [
        nulls,
        f"{model}{leads_text(setup, list(measure.volts(station)))} The equations are solved together by "
        "generalised least squares, so an input that enters several steps is fully correlated between them. "
        "A result holds for the room and the voltage of its measurement.",
    ]


def _pair(value: float, u: float) -> tuple[str, str]:
    return format_pair(value * PER_UNIT, u * PER_UNIT)


def _chain_table(occasions: Sequence[Occasion]) -> list[Block]:
    rows: list[list[str]] = []
    for chain in filter(None, (each.chain for each in occasions)):
        for at, (balance, measured) in enumerate(zip(chain.balances, chain.measured, strict=True)):
            u = measured.real.u * PER_UNIT
            corrections = chain.real.observed[at].value - measured.real.value
            cells = [format_value(each * PER_UNIT, u) for each in (corrections, chain.real.fit.residuals[at])]
            level = format_quantity(balance.level, "V")
            rows.append(
                [balance.name, when(chain.time), level, *_pair(measured.real.value, u / PER_UNIT), *cells]
            )
    caption = (
        f"The balances, in {UNIT}: ln(1 + Δ) over the rounds that count, less a quadrature bridge's "
        "frequency term; the corrections for leads and resistors; and what least squares leaves over."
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
            str(len(null.search)),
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
