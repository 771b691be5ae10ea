"""What is wrong with a `bridge` measure, found before anything is switched on."""

import math
import re
from collections.abc import Iterator, Mapping

from ..capacitance.keys import impedance_of, nominal_of, reference_problem, repeated
from ..certificate import Certificate
from ..errors import suggest
from ..measure import Problem
from ..quantities import format_quantity
from ..standards import CalculableCapacitor
from ..station import Station
from .balances import all_balances, balances_of, chosen, is_manual
from .circuit import Balance
from .keys import MOST_BALANCES, BalanceEntry, BridgeKeys
from .layout import Error, Layout, transformers_in

_FURTHEST = 0.01  # a bridge whose nominal values are this far from balance has been given the wrong ones
_CYCLES = 3.0  # of the signal in a detector's time constant, for its filter to take out the ripple


def naming_problems(measure: BridgeKeys, station: Station, entry: BalanceEntry) -> Iterator[str]:
    """Those that keep an entry from being made into balances at all."""
    own = measure.bridges.get(entry.bridge or "")
    if entry.bridge and own is None:
        yield f'the measure has no bridge "{entry.bridge}"; {suggest(entry.bridge, measure.bridges)}'
    elif entry.arms and not (own and own.taps):
        yield "arms stand on named taps; name a `bridge` that has `taps`"
    elif entry.arms and own:
        if wrong := [arm.tap for arm in entry.arms if arm.tap not in own.taps]:
            yield f'{entry.bridge} has no tap "{wrong[0]}"; {suggest(wrong[0], own.taps)}'
        elif len({own.taps[arm.tap].ratio > 0 for arm in entry.arms}) < 2:
            yield "a balance needs an arm on a positive tap, and one on a negative"
    if entry.permute and len({nominal_of(station, name) for name in entry.permute}) > 1:
        yield "capacitors that are permuted must have one nominal value"


def problems_of(
    measure: BridgeKeys, station: Station, certificates: Mapping[str, Certificate]
) -> Iterator[Problem]:
    found = [
        (("balances", at), cause)
        for at, entry in enumerate(measure.balances)
        for cause in naming_problems(measure, station, entry)
    ]
    if found:
        yield from found
        return
    balances = all_balances(measure, station)
    yield from dict.fromkeys(each for entry in measure.balances for each in _apparatus(measure, entry))
    yield from _time_base(measure, balances)
    yield from measure.size_problems(measure.repeats)
    found: list[Problem] = [
        (("balances", at), cause)
        for at, entry in enumerate(measure.balances)
        for cause in dict.fromkeys(
            cause
            for balance in balances_of(measure, entry, station)
            for cause in _balance(measure, entry, balance, station)
        )
    ]
    if len(balances) > MOST_BALANCES:
        found.append((("balances",), f"these come to more than the limit of {MOST_BALANCES} balances"))
    found = found or [*_names(measure, balances, station), *_transformers(measure, balances)]
    if found:
        yield from found
        return
    layout = Layout(measure, station, certificates)
    yield from _network(layout)
    for value in (value for group in layout.known for value in group):
        held, key = (
            layout.held(value),
            "reference" if value.standard in (measure.reference or ()) else "balances",
        )
        if cause := reference_problem(
            station, certificates, held.standard, held.frequency, layout.level(value)
        ):
            yield (key,), cause


def _apparatus(measure: BridgeKeys, entry: BalanceEntry) -> Iterator[Problem]:
    place = ("bridges", entry.bridge) if entry.bridge else ()
    source, detector, injection, dials = (
        chosen(measure, entry, key) for key in ("source", "detector", "injection", "dials")
    )
    auxiliaries = chosen(measure, entry, "auxiliaries", [])
    if is_manual(measure, entry):
        if not dials:
            yield (*place, "dials"), "a manual bridge needs its dials, like dials = { resolution = 1e-4 }"
        if detector or injection or any(each.detector for each in auxiliaries):
            yield (*place, "manual"), "the operator nulls a manual bridge; leave out detectors and injections"
        return
    for key in (key for key, name in (("source", source), ("detector", detector)) if not name):
        yield (*place, key), "this key is required, unless the operator finds the null: `manual = true`"
    if bool(injection) == bool(dials):
        yield (*place, "injection"), "give either an injection, or `dials` for the operator to set"
    for key, main in (("detector", detector), ("injection", injection)):
        if twice := repeated(filter(None, [main, *(getattr(each, key) for each in auxiliaries)])):
            yield (*place, "auxiliaries"), f'"{twice}" is the {key} of two balances; each needs its own'
    if twice := repeated(each.name for each in auxiliaries):
        yield (*place, "auxiliaries"), f'two are named "{twice}"'


def _time_base(measure: BridgeKeys, balances: list[Balance]) -> Iterator[Problem]:
    if not any(each.quadrature for each in balances):
        if measure.counter:
            yield ("counter",), "only a quadrature balance reads a counter; leave it out"
    elif measure.u_frequency is None:
        yield (
            ("u_frequency",),
            "a quadrature bridge rests on the frequency; give the relative uncertainty of the "
            f"{'counter' if measure.counter else 'source'}'s time base, like 1e-11",
        )


def _balance(measure: BridgeKeys, entry: BalanceEntry, balance: Balance, station: Station) -> Iterator[str]:
    automatic = bool(balance.bridge.detector)
    if math.isnan(balance.level):
        yield 'give a level, here or for the whole measure, like level = "10 V"'
    if not abs(balance.injection_ratio) > 0:
        yield "give an injection_ratio other than 0, here or for the whole measure"
    if automatic and not (balance.offset_time or (balance.reverse and not balance.winding)):
        yield "the detector's offset cancels only in reversal, so offset_time must be above zero"
    if not balance.frequency and not (balance.arms and all(arm.resistor for arm in balance.arms)):
        yield "only resistors can be balanced at dc"
    elif not balance.frequency and (automatic or balance.bridge.source):
        yield "a lock-in cannot find a null at dc; give this balance a bridge with `manual = true`"
    elif automatic and balance.frequency * measure.time_constant < _CYCLES:
        least = format_quantity(_CYCLES / balance.frequency, "s", 2)
        yield f"at {format_quantity(balance.frequency, 'Hz')} the detector needs a time_constant of {least}"
    elif balance.winding:
        yield from _winding(balance)
    else:
        yield from _arms(measure, entry, balance, station)


def _winding(balance: Balance) -> Iterator[str]:
    if balance.ratio % 1 or balance.winding[-1] > balance.ratio + 1:
        yield f"a ratio of n:1 is whole, and has taps 0 to n + 1; this `ratio` is {balance.ratio:g}"
    if balance.reverse != (len(balance.winding) == 3):
        yield "straddling is reversed, to cancel its divider's error, and a bootstrap is not"
    if balance.bridge.low_arm:
        yield "here the injection is in series with the detector; leave out injection_arm"


def _arms(measure: BridgeKeys, entry: BalanceEntry, balance: Balance, station: Station) -> Iterator[str]:
    for arm in balance.arms:
        standard = station.standards[arm.standard]
        if isinstance(standard, CalculableCapacitor) and standard.guard_in and not arm.guard:
            yield f'{arm.standard} has two positions; put it in `arms`, with guard = "in" or "out"'
    for each in entry.arms or ():
        if each.guard and not getattr(station.standards[each.standard], "guard_in", None):
            yield f"{each.standard} has no guard to move; a calculable capacitor needs guard_in for that"
            return
    off = math.expm1(balance.nominal(balance.frequency))
    if balance.quadrature:
        nominal = balance.frequency / math.sqrt(1 + off)
        if abs(balance.frequency / nominal - 1) > _FURTHEST:
            yield f"it balances near {format_quantity(nominal, 'Hz', 12)}; set `frequency` to that"
        if not balance.reverse:
            yield "a quadrature bridge must be reversed, to cancel its transformer's error"
    elif len({arm.resistor for arm in balance.arms}) > 1:
        yield "only a quadrature bridge balances capacitors against resistors"
    elif entry.arms or chosen(measure, entry, "ratio"):
        if abs(off) > _FURTHEST:
            yield f"{balance.name} is nominally {100 * off:+.3g} % from balance; check its ratio or its taps"
    elif abs(off) > 1e-9:
        yield (
            f"{balance.name} is nominally {balance.ratio * (1 + off):.9g}:1, which is not a whole ratio; "
            "give the bridge's own as `ratio`"
        )


def _names(measure: BridgeKeys, balances: list[Balance], station: Station) -> Iterator[Problem]:
    used = dict.fromkeys(arm.standard for balance in balances for arm in balance.arms)
    yield from measure.frame_problems(used)
    lists = {
        "reference": [measure.reference or []],
        "ratios": measure.ratios,
        "means": list(measure.means.values()),
        "thermometers": [[name] for name in measure.thermometers],
    }
    for key, group in ((key, group) for key, groups in lists.items() for group in groups):
        if strange := [name for name in group if name not in used]:
            yield from (((key,), f'"{name}" is in no balance') for name in strange)
        elif twice := repeated(group):
            yield (key,), f'"{twice}" is listed twice'
        elif len({hasattr(station.standards[name], "nominal") for name in group}) > 1:
            yield (key,), "capacitors and resistors cannot be mixed here"
    for name in measure.means.keys() & station.standards.keys():
        yield ("means", name), "a standard has this name; give the mean another"
    for name in sorted(measure.bridges.keys() - {each.bridge.name for each in balances if each.bridge.named}):
        yield ("bridges", name), f'no balance is made on it; give those that are `bridge = "{name}"`'
    for name in {each.bridge.name for each in balances if not each.bridge.named} & measure.bridges.keys():
        yield ("bridges", name), f'some balances of this kind name no bridge; give them `bridge = "{name}"`'
    if twice := repeated(" and ".join(sorted(each.volts)) + f" ({each.name})" for each in balances):
        yield ("balances",), f"the balance of {str(twice).strip()} is listed twice; raise `repeats` instead"
    if twice := repeated(
        f"{each.instrument} channel {each.channel}" for each in measure.thermometers.values() if each.channel
    ):
        yield ("thermometers",), f"two standards are read on the same thermometer, {twice}; each has its own"
    watched = {arm.standard for each in balances if each.bridge.detector for arm in each.arms}
    for name in used:
        corrected, read = impedance_of(station, name).temperature_coefficient, name in measure.thermometers
        if corrected and not read and name in watched:
            yield (
                ("thermometers",),
                f"{name} has a temperature_coefficient; say where its thermometer is read, like "
                f'{name} = {{ instrument = "readout", channel = 1 }}, or {{}} for the operator to type it',
            )
        elif read and not corrected:
            yield ("thermometers", name), f"{name} has no temperature_coefficient to correct with"


def _transformers(measure: BridgeKeys, balances: list[Balance]) -> Iterator[Problem]:
    uses: dict[str, list[Balance]] = {}
    for balance in balances:
        for name in transformers_in(balance):
            uses.setdefault(name, []).append(balance)
    for name in (name for name in measure.transformers() if name not in uses):
        if name in measure.ratio_errors and not re.fullmatch(r"[0-9.]+:1", name):
            yield ("ratio_errors", name), 'name a ratio like "10:1"'
        elif name in measure.ratio_errors:
            yield ("ratio_errors", name), f"no balance here needs the error of a {name} ratio"
        elif name in measure.bridges:
            yield ("bridges", name, "ratio_error"), "no balance here depends on it"
    for name, bridge in measure.bridges.items():
        if name in measure.ratio_errors and bridge.ratio_error and not bridge.ratio_error.same_as:
            yield ("bridges", name, "ratio_error"), "it is also given under ratio_errors; keep one"
    for name, own in uses.items():
        taps = {arm.tap for each in own for arm in each.arms if arm.transformer == name}
        if len(taps | {each.ratio for each in own if each.winding}) > 1:
            yield (
                ("balances",),
                f"the ratio error of {name} cannot hold for two ratios; name a bridge for each",
            )
        if len({each.frequency for each in own}) > 1:
            yield (
                ("balances",),
                f"the ratio error of {name} cannot hold at two frequencies; name a bridge for each",
            )
        if len({each.reverse for each in own if each.ratio > 1 and not each.winding}) > 1:
            yield (
                ("balances",),
                f"reversal changes the {name} ratio's error; reverse all such balances, or none",
            )


def _network(layout: Layout) -> Iterator[Problem]:
    measure, network = layout.measure, layout.real
    free = [name for name in layout.transformers if not network.fixes({Error(name): 1.0})]
    mend = ""
    if free:
        bridge, _, tap = free[0].partition(", tap ")
        key = f"bridges.{bridge}{f'.taps.{tap}' * bool(tap)}.ratio_error"
        key = key if bridge in measure.bridges else f'ratio_errors."{free[0]}"'
        mend = f", or give {key} = {{ value = ..., u = ... }}"
    results = {each.name for each in layout.wanted}
    for at, (first, second) in enumerate(measure.ratios):
        if f"{first} : {second}" not in results:
            yield ("ratios", at), f"the balances do not fix this ratio; add one that links the two{mend}"
    for name in measure.means.keys() - results:
        yield ("means", name), f"the balances do not fix this mean; link its members to a `reference`{mend}"
    # What only carries a result onward, as a buffer or a ballast does, need not be known itself.
    needed = network.needed([layout.combination(each) for each in layout.wanted])
    idle = [balance for balance, used in zip(layout.balances, needed, strict=False) if not used]
    aids = {name for entry in measure.balances for name in entry.permute or [entry.buffer]}
    aids |= {name for pair in measure.ratios for name in pair}
    loose = dict.fromkeys(
        arm.standard
        for balance in idle
        for arm in balance.arms
        if arm.standard not in aids and not network.fixes({layout.held(layout.value_of(arm, balance)): 1.0})
    )
    if loose:
        yield (
            ("balances",),
            f"nothing fixes the value of {', '.join(loose)}; link them to a `reference`{mend}, "
            "or ask only for their `ratios`",
        )
    for name in dict.fromkeys(each.transformer for each in idle if each.winding):
        if name in free:
            yield ("balances",), f"these placings do not fix the ratio error of {name}; try `straddle = true`"
