"""Results of a coaxial bridge: capacitances, their ratios, and a ratio error that was measured."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ...config.bridge.measure import BridgeMeasure
from ...config.bridge.network import Equation, RatioErrorOf
from ...config.capacitance.keys import nominal_of
from ...config.quantities import format_quantity
from ...config.recipe import Recipe
from ...config.standards import QuantumHall
from ..capacitance.inputs import PER_UNIT, UNIT, Inputs, frame_figures, type_a
from ..point_states import Ledger
from ..records import Record
from ..results import Determination, Findings, Result
from .chain import UNKNOWN_LOSS, Chain, Round
from .null import closure_warning, read_null, round_name
from .report import Occasion, describe_bridge

CLOSES_ABOVE = 0.01  # the least probability of a χ² that passes
_Extras = dict[str, float | str | None]


class Numbered(NamedTuple):
    """A round as a determination."""

    number: int
    round: Round
    rejected: str | None = None


class _Wanted(NamedTuple):
    name: str
    combination: Equation
    level: float
    reference: str | None
    extras: Mapping[str, float | str | None]
    budgeted: bool


def analyse(record: Record, indices: Sequence[int], recipe: Recipe) -> Findings:
    inputs, ledger = Inputs(record.setup, recipe), Ledger(record.events)
    occasions: list[Occasion] = []
    for index in indices:
        measure = record.setup.campaign.measure[index]
        assert isinstance(measure, BridgeMeasure)
        positions = measure.positions(record.setup.station)
        order = [*positions, *positions[::-1]]
        notes: dict[int, dict[int, list[Mapping[str, object]]]] = {}
        for event in ledger.standing(record.notes("balance", index)):
            notes.setdefault(event.data["occasion"], {}).setdefault(event.data["round"], []).append(
                event.data
            )
        numbers = {
            (e.data["occasion"], e.data["round"]): e.data["number"]
            for e in ledger.standing(record.notes("determination", index))
        }
        for occasion, by_round in notes.items():
            rounds: list[Numbered] = []
            made: list[tuple[int, Round]] = []
            for repeat, noted in by_round.items():
                nulls = [
                    read_null(record, measure, order[int(str(each["place"]))], each, recipe.start)
                    for each in noted
                ]
                made.append((repeat, round := Round(nulls)))
                where = round_name(measure, occasion, repeat)
                if len(nulls) < len(order) or (number := numbers.get((occasion, repeat))) is None:
                    inputs.warnings.append(
                        f"{where} is unfinished ({len(nulls)} of {len(order)} nulls), and does not count"
                    )
                    continue
                rounds.append(Numbered(number, round, recipe.excluded.get(number)))
                for pair in round.pairs if number not in recipe.excluded else ():
                    inputs.warnings += filter(None, [closure_warning(*pair, measure.close_within, where)])
            chain, results = solve(index, measure, rounds, inputs, occasion)
            for result in results if occasion == 0 else ():
                assert isinstance(result.extras, dict)
                result.extras.update(frame_figures(record, index, result.standard))
            occasions.append(Occasion(index, measure, occasion, made, chain, results))
    results = [result for each in occasions for result in each.results]
    return Findings(results, inputs.warnings, partial(describe_bridge, record.setup, occasions))


def solve(
    index: int, measure: BridgeMeasure, rounds: Sequence[Numbered], inputs: Inputs, occasion: int = 0
) -> tuple[Chain | None, list[Result]]:
    """The results of one occasion's finished rounds."""
    where = f"measure {index + 1}" + f", occasion {occasion + 1}" * bool(measure.schedule)
    if not (kept := [each.round for each in rounds if not each.rejected]):
        inputs.warnings += [f"{where} has no results, since none of its rounds counts"] * bool(rounds)
        return None, []
    chain = Chain(measure, kept, inputs)
    for solution, part in ((chain.real, "capacitance"), (chain.imag, "loss")):
        if (fit := solution.fit).p < CLOSES_ABOVE:
            inputs.warnings.append(
                f"{where}: the redundant paths do not close in {part} (χ² = {fit.chi2:.3g}, "
                f"{fit.dof} dof, p = {fit.p:.1g}); the uncertainties do not allow for that"
            )
    for name, volts in measure.volts(inputs.setup.station).items():
        if volts[-1] > 1.01 * volts[0]:
            inputs.warnings.append(
                f"{name} is used at both {format_quantity(volts[0], 'V')} and "
                f"{format_quantity(volts[-1], 'V')}, and taken to be the same at each; "
                "its voltage dependence belongs in the budget"
            )
    return chain, [_result(index, chain, each, rounds, inputs, occasion) for each in _wanted(chain, inputs)]


def _wanted(chain: Chain, inputs: Inputs) -> Iterator[_Wanted]:
    measure, network, station = chain.measure, chain.network, inputs.setup.station
    known = measure.known(station)
    resistors = list(dict.fromkeys(name for balance in chain.balances for name in balance.resistors))
    reference = ", ".join([*resistors, *(name for group in known for name in group)]) or None
    halls = {
        each.von_klitzing for name in resistors if isinstance(each := station.standards[name], QuantumHall)
    }
    basis: _Extras = {"von_klitzing": ", ".join(sorted(halls))} if halls else {}
    fixed = [name for name in network.unknowns if isinstance(name, str) and network.fixes({name: 1})]
    for name in fixed:
        if [name] not in known:
            yield _Wanted(name, {name: 1}, chain.volts[name], reference, basis, True)
    for first, second in measure.ratios:
        nominal = float(f"{nominal_of(station, first) / nominal_of(station, second):.12g}")
        level = max(chain.volts[first], chain.volts[second])
        # Between two results the budget's terms are common, and cancel. A bare ratio takes them itself.
        yield _Wanted(
            f"{first} : {second}",
            {first: 1, second: -1},
            level,
            None,
            {"nominal_ratio": nominal},
            first not in fixed,
        )
    for error in network.unknowns:
        # Not one that is only the stated value over again.
        measured = np.abs(chain.real.sensitivities({error: 1})[: len(chain.balances)]).max() > 1e-3
        if isinstance(error, RatioErrorOf) and network.fixes({error: 1}) and measured:
            level = max(each.level for each in chain.balances if each.bridge == error.bridge)
            yield _Wanted(f"ratio error {error.bridge}", {error: 1}, level, None, {}, False)


def _result(
    index: int, chain: Chain, wanted: _Wanted, rounds: Sequence[Numbered], inputs: Inputs, occasion: int
) -> Result:
    from scipy.special import chdtrc

    measure, combination = chain.measure, wanted.combination
    # |Y| is not quite ωC in a lossy capacitor.
    in_phase = math.prod(
        math.cos(chain.imag.value({name: 1})) ** power for name, power in combination.items()
    )
    quantity = (chain.real.estimate(combination).exp() * in_phase - 1) * PER_UNIT
    if wanted.budgeted:
        quantity += inputs.budget(measure, measure.frequency)
    determinations = [
        Determination(
            number, round.time, quantity.value + chain.shift(round, combination) * PER_UNIT, rejected
        )
        for number, round, rejected in rounds
    ]
    values = [each.value for each in determinations if not each.rejected]
    noise = type_a([each for each in inputs.components(quantity) if each.name.startswith("Noise, ")])[0]
    if (count := len(values)) > 1:
        scatter = float(np.var(values, ddof=1)) / count
        if scatter > noise**2 and (
            not noise or chdtrc(count - 1, (count - 1) * scatter / noise**2) < CLOSES_ABOVE
        ):
            quantity += inputs.own(
                "Scatter between rounds, beyond noise", math.sqrt(scatter - noise**2), count - 1, "A"
            )
    components = inputs.components(quantity)

    angle = chain.imag.estimate(combination)
    parts = angle.contributions()
    unknown, u_angle = parts.pop(UNKNOWN_LOSS, 0.0), math.hypot(*parts.values())
    extras: _Extras
    if isinstance(next(iter(combination)), RatioErrorOf):
        extras = {"quadrature": angle.value, "u_quadrature": u_angle}
    else:
        absolute = len(combination) == 1 and unknown <= max(u_angle, 1e-12)
        extras = {
            "loss": None,
            "loss" if absolute else "loss_difference": -math.tan(angle.value),
            "u_loss": u_angle,
        }
    if (fit := chain.real.fit).dof:
        extras |= {"closure_chi2": fit.chi2, "closure_dof": fit.dof, "closure_p": fit.p}
    times = [time for each in chain.rounds for null in each.nulls for time in null.span or [null.time]]
    return Result(
        measure.sequence,
        wanted.name,
        wanted.level,
        measure.frequency,
        UNIT,
        quantity,
        *type_a(components),
        count,
        chain.time,
        (min(times), max(times)),
        index,
        wanted.reference,
        components,
        determinations,
        {**extras, **wanted.extras, "occasion": occasion + 1},
    )
