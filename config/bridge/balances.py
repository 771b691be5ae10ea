"""From a measure's entries to its balances: every kind becomes arms on taps, or taps of a winding."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from ..capacitance.keys import nominal_of
from ..quantities import format_quantity
from ..standards import CalculableCapacitor, Capacitance
from ..station import Station
from .circuit import Arm, Balance, Bridge, Side
from .keys import Apparatus, BalanceEntry, BridgeKeys

_REMOTE = ("source", "detector", "injection", "auxiliaries", "switch")
_WINDING = 10  # the ratio that straddling and a bootstrap calibrate, unless told


def chosen(measure: BridgeKeys, entry: BalanceEntry, key: str, default: Any = None) -> Any:
    """A key of the balance, else of its bridge, else of the measure."""
    own = measure.bridges.get(entry.bridge or "")
    # A manual bridge takes no instruments from a measure whose others are automatic.
    apart = own and (
        (own.manual and not measure.manual and key in _REMOTE)
        or (key in ("injection", "dials") and (own.injection or own.dials))
    )
    given = (getattr(table, key, None) for table in (entry, own, None if apart else measure))
    return next((value for value in given if value is not None), default)


def is_manual(measure: BridgeKeys, entry: BalanceEntry) -> bool:
    own: Apparatus | None = measure.bridges.get(entry.bridge or "")
    return bool(own and own.manual) or (measure.manual and not (own and own.detector))


def balances_of(measure: BridgeKeys, entry: BalanceEntry, station: Station) -> Iterator[Balance]:
    if entry.arms:
        yield from _on_taps(measure, entry, station)
    elif entry.straddle or entry.bootstrap:
        ratio = chosen(measure, entry, "ratio", _WINDING)
        sections = [[k, k + 1] for k in range(min(round(ratio), 1000) + 1)]
        for taps in entry.straddle or sections:
            name = f"taps {', '.join(map(str, taps))}" if entry.straddle else f"section {taps[1]}"
            balance = _balance(measure, entry, name, ratio, bool(entry.straddle))
            yield balance._replace(winding=tuple(taps), calibrates=True)
    for first, second in entry.pairs():
        yield _between(measure, entry, station, first, second)


def all_balances(measure: BridgeKeys, station: Station) -> list[Balance]:
    """Those of one name are told apart by their frequency, their level or their bridge."""
    found = [balance for entry in measure.balances for balance in balances_of(measure, entry, station)]
    endings: list[Callable[[Balance], str]] = [
        lambda each: f" at {format_quantity(each.frequency, 'Hz') if each.frequency else 'dc'}",
        lambda each: f" at {format_quantity(each.level, 'V')}",
        lambda each: f" on {each.bridge.name}",
    ]
    for ending in endings:
        kinds = Counter(name for name, _ in {(each.name, ending(each)) for each in found})
        found = [each._replace(name=each.name + ending(each) * (kinds[each.name] > 1)) for each in found]
    return found


def _arm(station: Station, name: str, tap: float, transformer: str | None = None) -> Arm:
    nominal, resistor = nominal_of(station, name), not isinstance(station.standards[name], Capacitance)
    return Arm(name, 1 / nominal if resistor else nominal, resistor, tap, transformer)


def _title(arms: Sequence[Arm]) -> str:
    return " + ".join(arm.name for arm in arms) if len(arms) < 4 else f"{len(arms)} in parallel"


def _between(
    measure: BridgeKeys, entry: BalanceEntry, station: Station, first: list[str], second: list[str]
) -> Balance:
    if entry.resistors:
        arms = [_arm(station, name, 1.0) for name in (*first, *second, *entry.resistors)]
        sides = tuple(Side(-1 if arm.resistor else 1, (arm,)) for arm in arms)
        balance = _balance(measure, entry, f"{first[0]} and {second[0]} in quadrature", 1, True)
        return balance._replace(sides=sides)
    sizes = [sum(_arm(station, name, 1.0).nominal for name in arm) for arm in (first, second)]
    ratio = chosen(measure, entry, "ratio", round(max(sizes) / min(sizes)))
    large, small = (second, first) if ratio > 1 and sizes[0] < sizes[1] else (first, second)
    balance = _balance(measure, entry, "", ratio, ratio == 1 and not entry.substitute)
    low = tuple(_arm(station, name, -1.0) for name in large)
    high = tuple(_arm(station, name, ratio, balance.transformer) for name in small)
    return balance._replace(
        name=f"{_title(low)} : {_title(high)}",
        sides=(Side(1, low), Side(-1, high)),
        calibrates=bool(entry.permute),
    )


def _on_taps(measure: BridgeKeys, entry: BalanceEntry, station: Station) -> Iterator[Balance]:
    """A calculable capacitor with two diagonals makes a balance for each."""
    bridge, entries = entry.bridge or "", entry.arms or []
    movable = (station.standards[each.standard] for each in entries if each.guard)
    diagonals = max((each.diagonals for each in movable if isinstance(each, CalculableCapacitor)), default=1)
    for diagonal in (1, 2) if diagonals == 2 else (0,):
        arms: list[Arm] = []
        for each in entries:
            tap, standard = measure.bridges[bridge].taps[each.tap].ratio, station.standards[each.standard]
            arm = _arm(
                station, each.standard, tap, None if tap == -1 else measure.transformer_of(bridge, each.tap)
            )
            if each.guard and isinstance(standard, CalculableCapacitor):
                farads = (standard.guard_in or 0.0) + standard.nominal * (each.guard == "out")
                arm = arm._replace(nominal=farads, guard=each.guard, diagonal=diagonal)
            arms.append(arm)
        low, high = (tuple(arm for arm in arms if (arm.tap > 0) == above) for above in (False, True))
        balance = _balance(measure, entry, f"{_title(low)} : {_title(high)}", math.nan, False)
        yield balance._replace(sides=(Side(1, low), Side(-1, high)), ratio=0.0, transformer=None)


def _balance(measure: BridgeKeys, entry: BalanceEntry, name: str, ratio: float, reverse: bool) -> Balance:
    """Without its sides. `reverse` is the default for its kind."""

    def key(name: str, default: Any = None) -> Any:
        return chosen(measure, entry, name, default)

    own, reverse = measure.bridges.get(entry.bridge or ""), key("reverse", reverse)
    bridge = Bridge(
        entry.bridge or ("quadrature" if entry.quadrature else f"{ratio:.9g}:1"),
        own is not None,
        key("source"),
        None if is_manual(measure, entry) else key("detector"),
        key("injection"),
        key("dials"),
        tuple(key("auxiliaries", ())),
        key("switch"),
        key("injection_arm") == "low",
        key("injection_phase", 0.0),
        key("u_injection", 0.01),
        own.budget if own else None,
    )
    transformer = measure.transformer_of(bridge.name) if own else bridge.name
    # A 1:1 transformer's error is all asymmetry, which reversal takes out.
    cancels = ratio == 1 and reverse and not (entry.straddle or entry.bootstrap)
    integration = key("integration", 60.0)
    return Balance(
        name,
        bridge,
        (),
        ratio,
        None if cancels else transformer,
        key("frequency"),
        key("level", math.nan),
        key("gain", 1.0),
        key("injection_ratio", math.nan),
        integration,
        key("offset_time", integration),
        reverse,
        entry.budget,
    )
