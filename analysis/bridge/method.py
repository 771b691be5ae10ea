"""Results of a coaxial bridge: values, their means and ratios, and ratio errors that were measured."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ...config.bridge.circuit import Balance, Position
from ...config.bridge.imported import NOT_GIVEN
from ...config.bridge.layout import SPAN, Error, Layout, Wanted
from ...config.bridge.measure import BridgeMeasure
from ...config.capacitance.keys import impedance_of
from ...config.quantities import format_quantity
from ...config.recipe import Recipe
from ...config.standards import QuantumHall, Resistor
from ..capacitance.inputs import PER_UNIT, UNIT, Inputs, defined_at, frame_figures, type_a
from ..point_states import Ledger
from ..records import Record
from ..results import Determination, Findings, Result
from ..uncertainty.uncertain import Uncertain, total
from .chain import NOISE, UNKNOWN_LOSS, Chain, Unusable
from .null import closure_warning, read_null, round_key, round_name, unmoved_warning
from .report import Occasion, describe_bridge
from .rounds import Round

CLOSES_ABOVE = 0.01  # the least probability of a χ² that passes
_WARNS_BELOW = 0.003  # for each of two parts, so that under 1 % of sound runs get the warning
_Extras = dict[str, float | str | None]


class Numbered(NamedTuple):
    """A round as a determination."""

    number: int
    round: Round
    rejected: str | None = None


def analyse(record: Record, indices: Sequence[int], recipe: Recipe) -> Findings:
    inputs, ledger = Inputs(record.setup, recipe), Ledger(record.events)
    occasions: list[Occasion] = []
    for index in indices:
        measure = record.setup.campaign.measure[index]
        assert isinstance(measure, BridgeMeasure)
        positions = measure.positions(record.setup.station)
        order = [*positions, *positions[::-1]]
        notes: dict[int, dict[tuple[int, int, int], list[Mapping[str, Any]]]] = {}
        for event in ledger.standing(record.notes("balance", index)):
            notes.setdefault(event.data["occasion"], {}).setdefault(round_key(event.data), []).append(
                event.data
            )
        ends = {round_key(e.data): e.data for e in ledger.standing(record.notes("determination", index))}
        for occasion, by_round in sorted(notes.items()):
            rounds: list[Numbered] = []
            made: list[tuple[int, Round]] = []
            proved = True
            for key, noted in by_round.items():
                nulls = [
                    read_null(record, measure, order[int(each["place"])], each, recipe.start)
                    for each in noted
                ]
                end, where = ends.get(key), round_name(measure, occasion, key[1])
                made.append((key[1], round := Round(nulls, 1 if end and end.get("imported") else 2)))
                # A part of a run may begin in the middle of a round.
                if end is None or len(nulls) < end.get("nulls", len(order)):
                    inputs.warnings.append(
                        f"{where} is unfinished ({len(nulls)} of {len(order)} nulls), and does not count"
                    )
                    continue
                rounds.append(Numbered(end["number"], round, recipe.excluded.get(end["number"])))
                if not rounds[-1].rejected:
                    proved &= not end.get("imported") and all(_proved(record, order, n) for n in noted)
                    doubts = [closure_warning(*pair, measure.close_within, where) for pair in round.pairs]
                    inputs.warnings += filter(
                        None, [*doubts, *(unmoved_warning(*two) for two in pairwise(nulls))]
                    )
            chain, results = solve(index, measure, rounds, inputs, occasion)
            for result in results:
                assert isinstance(result.extras, dict)
                result.extras["proof"] = "passed" if proved else "none"
                result.extras.update(frame_figures(record, index, result.standard) if occasion == 0 else {})
            occasions.append(Occasion(index, measure, occasion, made, chain, results))
    results = [result for each in occasions for result in each.results]
    return Findings(results, inputs.warnings, partial(describe_bridge, record.setup, occasions))


def _proved(record: Record, order: Sequence[Position], noted: Mapping[str, Any]) -> bool:
    """A null that fails its proof is never noted. An operator sees the detector answer, but not a scanner."""
    if "typed" not in noted:
        return "proof" in noted
    later = record.steps.phase[record.steps.number > noted["typed"]]
    return not order[int(noted["place"])].balance.bridge.switch or "proof" in later[:2]


def solve(
    index: int, measure: BridgeMeasure, rounds: Sequence[Numbered], inputs: Inputs, occasion: int = 0
) -> tuple[Chain | None, list[Result]]:
    """The results of one occasion's finished rounds, and the chain that has the most balances."""
    setup, where = (
        inputs.setup,
        f"measure {index + 1}" + f", occasion {occasion + 1}" * bool(measure.schedule),
    )
    whole = Layout(measure, setup.station, setup.certificates)
    kept = [each.round for each in rounds if not each.rejected]
    layouts: dict[tuple[Balance, ...], Layout] = {tuple(whole.balances): whole}
    for own in (tuple(filter(each.has, whole.balances)) for each in kept):
        if own and own not in layouts:
            layouts[own] = Layout(measure, setup.station, setup.certificates, own)
    # Where rounds lack balances, each result comes from the set of them that most rounds have.
    having = {own: [each for each in kept if all(map(each.has, own))] for own in layouts}
    best = sorted(filter(having.__getitem__, layouts), key=lambda own: (-len(having[own]), -len(own)))
    chains: dict[tuple[Balance, ...], Chain] = {}
    results: list[Result] = []
    try:
        for wanted in whole.wanted:
            if own := next((own for own in best if wanted in layouts[own].wanted), None):
                chains[own] = chains.get(own) or Chain(layouts[own], having[own], inputs)
                results.append(_result(index, chains[own], wanted, rounds, inputs, occasion))
            elif kept:
                inputs.warnings.append(f"{where} has no result for {wanted.name}, which lacks a balance")
    except Unusable as error:
        inputs.warnings.append(f"{where} has no results: {error}")
        return None, []
    if rounds and not kept:
        inputs.warnings.append(f"{where} has no results, since none of its rounds counts")
    for chain in chains.values():
        inputs.warnings += [*_misfits(chain, where), *_assumptions(chain.layout, inputs)]
    return chains[max(chains, key=len)] if chains else None, results


def _misfits(chain: Chain, where: str) -> Iterator[str]:
    for solution, part in ((chain.real, "capacitance"), (chain.imag, "loss")):
        if (fit := solution.fit).p < _WARNS_BELOW:
            yield (
                f"{where}: the redundant paths do not close in {part} (χ² = {fit.chi2:.3g}, "
                f"{fit.dof} dof, p = {fit.p:.1g}); the uncertainties do not allow for that"
            )


def _assumptions(layout: Layout, inputs: Inputs) -> Iterator[str]:
    station = layout.station
    for value, volts in layout.volts.items():
        if volts[-1] > 1.01 * volts[0] and not impedance_of(station, value.standard).voltage_coefficient:
            yield (
                f"{value.standard} is used at both {format_quantity(volts[0], 'V')} and "
                f"{format_quantity(volts[-1], 'V')}, and taken to be the same at each; "
                "give it a voltage_coefficient, or put its voltage dependence in the budget"
            )
    known = {group[0].standard for group in layout.known}
    bare = [
        name
        for name, each in inputs.setup.certificates.items()
        if name in known and each.points[0].u == NOT_GIVEN
    ]
    bare += [
        f"the ratio error of {name}" for name, each in layout.transformers.items() if each.u == NOT_GIVEN
    ]
    if bare:
        yield f"no uncertainty was given for {' or '.join(bare)}, so u leaves it out; put `u` in the mapping"
    for name, stated in layout.transformers.items():
        others = [level for level, _ in layout.levels[name] if abs(level / layout.origin(name) - 1) > 0.01]
        if others and (stated.at or layout.calibrated_at(name)) and not layout.slopes(name):
            yield (
                f"the ratio error of {name} holds at {format_quantity(layout.origin(name), 'V')}, and is "
                f"taken to be the same at {format_quantity(others[0], 'V')}; "
                "calibrate it at two levels, or give per_volt"
            )
    for balance in (each for each in layout.balances if each.quadrature):
        pair = [arm.standard for arm in balance.arms if isinstance(station.standards[arm.standard], Resistor)]
        if len(known.intersection(pair)) == 2 and not all(map(inputs.calibration_of, pair)):
            yield (
                f"{' and '.join(pair)} count as independent, which makes their part of u up to √2 too small "
                "if they were calibrated together; name the `calibration` of each in the station"
            )


def _budget(layout: Layout, wanted: Wanted, inputs: Inputs) -> Uncertain:
    """The measure's own, which is that of a capacitance. Between two results it is common, and cancels."""
    own = [value.frequency for value in wanted.powers if layout.is_capacitor(value.standard)]
    terms = inputs.budget(layout.measure, own[0] if own else layout.measure.frequency)
    values = {value for each in layout.wanted if each.kind == "value" for value in each.powers}
    if wanted.kind == "ratio":
        taken = [
            power for value, power in wanted.powers.items() if layout.held(value) in map(layout.held, values)
        ]
        terms *= sum(taken) if taken else 1.0
    others = any(layout.is_capacitor(value.standard) for each in layout.wanted for value in each.powers)
    if others and not own:
        return terms - terms.value  # a correction of capacitances is none of a ratio error or a resistance
    return terms


def _result(
    index: int, chain: Chain, wanted: Wanted, rounds: Sequence[Numbered], inputs: Inputs, occasion: int
) -> Result:
    from scipy.special import chdtrc

    layout, combination = chain.layout, chain.layout.combination(wanted)
    if wanted.error:
        name = wanted.error.transformer
        level, frequency, unit = layout.origin(name), layout.frequency_of(name), UNIT
    else:
        first = next(iter(wanted.powers))
        level, frequency = max(map(layout.level, wanted.powers)), layout.held(first).frequency
        unit = UNIT if layout.is_capacitor(first.standard) else "µΩ/Ω"
    moved = total(chain.instability(value.standard) * power for value, power in wanted.powers.items())
    quantity = ((chain.real.estimate(combination) + moved).exp() - 1) * PER_UNIT
    quantity += _budget(layout, wanted, inputs)
    determinations = [
        Determination(
            number, round.time, quantity.value + chain.shift(round, combination) * PER_UNIT, rejected
        )
        if all(map(round.has, layout.balances))
        else Determination(
            number, round.time, math.nan, rejected or "it lacks a balance that this result needs"
        )
        for number, round, rejected in rounds
    ]
    values = [each.value for each in determinations if not each.rejected]
    noise = type_a([each for each in inputs.components(quantity) if each.name.startswith(NOISE)])[0]
    if (count := len(values)) > 1:
        scatter = float(np.var(values, ddof=1)) / count
        if scatter > noise**2 and (
            not noise or chdtrc(count - 1, (count - 1) * scatter / noise**2) < CLOSES_ABOVE
        ):
            quantity += inputs.own(
                "Scatter between rounds, beyond noise", math.sqrt(scatter - noise**2), count - 1, "A"
            )
    components = inputs.components(quantity)
    extras = _angles(chain, wanted) | _further(chain, wanted)
    if (fit := chain.real.fit).dof:
        extras |= {"closure_chi2": fit.chi2, "closure_dof": fit.dof, "closure_p": fit.p}
    times = [time for each in chain.rounds for null in each.nulls for time in null.span or [null.time]]
    known = dict.fromkeys(value.standard for group in layout.known for value in group)
    known |= dict.fromkeys(value.standard for value in layout.values if value.guard)
    return Result(
        layout.measure.sequence,
        wanted.name,
        level,
        frequency,
        unit,
        quantity,
        *type_a(components),
        count,
        chain.time,
        (min(times), max(times)),
        index,
        ", ".join(known) or None if wanted.kind in ("value", "mean") else None,
        components,
        determinations,
        {**extras, "occasion": occasion + 1},
    )


def _angles(chain: Chain, wanted: Wanted) -> _Extras:
    layout = chain.layout
    combination = {wanted.error: 1.0} if wanted.error else dict(wanted.powers)
    if not layout.imag.fixes(combination):
        return {} if wanted.error else {"loss": None}
    angle = chain.imag.estimate(combination)
    parts = angle.contributions()
    unknown, u = parts.pop(UNKNOWN_LOSS, 0.0), math.hypot(*parts.values())
    if wanted.error:
        return {"quadrature": angle.value, "u_quadrature": u}
    first, absolute = next(iter(wanted.powers)), wanted.kind != "ratio" and unknown <= max(u, 1e-12)
    if layout.is_capacitor(first.standard):
        return {"loss": None, "loss" if absolute else "loss_difference": -math.tan(angle.value), "u_loss": u}
    if not (absolute and (omega := math.tau * first.frequency)):
        return {"loss": None}
    return {"loss": None, "time_constant": -math.tan(angle.value) / omega, "u_time_constant": u / omega}


def _further(chain: Chain, wanted: Wanted) -> _Extras:
    layout, station = chain.layout, chain.layout.station
    if wanted.error:
        if not layout.real.fixes(slope := {Error(wanted.error.transformer, "slope"): 1 / SPAN}):
            return {}
        found = chain.real.estimate(slope)
        return {"per_volt": found.value, "u_per_volt": found.u}
    if wanted.kind == "ratio":
        return {"nominal_ratio": layout.nominal_ratio(wanted)}
    standards = (station.standards[each.standard] for each in layout.values)
    halls = sorted({each.von_klitzing for each in standards if isinstance(each, QuantumHall)})
    extras: _Extras = {"von_klitzing": ", ".join(halls)} if halls else {}
    value = next(iter(wanted.powers))
    if wanted.kind == "value" and (at := defined_at(impedance_of(station, value.standard))):
        extras["defined_at"] = at
    if wanted.kind == "value" and (bank := next((each for each in layout.known if value in each), None)):
        own = {layout.held(each): (each == value) - 1 / len(bank) for each in bank}
        found = chain.real.estimate(own) - chain.known([value]).value + chain.known(bank).value
        sign = 1 if layout.is_capacitor(value.standard) else -1
        extras |= {"departure": sign * found.value * PER_UNIT, "u_departure": found.u * PER_UNIT}
    return extras
