"""A `bridge` measure: the order of its nulls, the circuits that they need, and how long they take."""

import math
from collections.abc import Iterable, Iterator, Mapping

from ..capacitance.keys import repeated
from ..certificate import Certificate
from ..circuit import Circuit, Feed, Load, Output
from ..errors import suggest
from ..instruments import SwitchSettings
from ..measure import Problem
from ..quantities import format_quantity
from ..station import Station
from .balances import all_balances, chosen, is_manual
from .circuit import Balance, BridgeCircuit, Position, ScannedCircuit
from .keys import BalanceEntry, BridgeKeys
from .problems import naming_problems, problems_of

_BY_HAND = 60.0  # seconds, for one thing that the operator does


class BridgeMeasure(BridgeKeys):
    def steps(self, station: Station) -> list[Balance]:
        return all_balances(self, station)

    def positions(self, station: Station) -> list[Position]:
        """The first half of a round. The second is its mirror image."""
        return [
            Position(each, way) for each in self.steps(station) for way in (False, True)[: 1 + each.reverse]
        ]

    def route(self, position: Position) -> str:
        return self.routes.get(position.name, position.name)

    def wirings(self, station: Station) -> dict[Position, BridgeCircuit]:
        operator = next(
            (n for n, each in station.instruments.items() if each.model == "operator"), "operator"
        )
        positions = [each for each in self.positions(station) if math.isfinite(each.balance.level)]
        found: dict[Position, BridgeCircuit] = {}
        for position in positions:
            balance, bridge = position.balance, position.balance.bridge
            together = (
                [each for each in positions if _set_up(each) == _set_up(position)] if bridge.switch else []
            )
            # Contacts may stick, so each route is cleared for the highest level on its scanner.
            level = max(each.balance.level for each in together or [position])
            route = self.route(position) if together else None
            feeds = (Feed(bridge.source or operator, route, (Output(level, "V", balance.frequency),)),)
            loads = tuple(Load(name, share=volts / balance.level) for name, volts in balance.volts.items())
            parts = (
                feeds,
                loads,
                bridge.switch,
                None,
                self.counter if balance.quadrature else None,
                balance.gain,
            )
            if together:
                wiring = tuple((self.route(each), _wired(each)) for each in together)
                found[position] = ScannedCircuit(*parts, position=_wired(position), wiring=wiring)
            else:
                found[position] = BridgeCircuit(*parts, position=_wired(position))
        return found

    def circuits(self, station: Station) -> list[Circuit]:
        if any(next(naming_problems(self, station, entry), None) for entry in self.balances):
            return []
        return list(self.wirings(station).values())

    def problems(self, station: Station, certificates: Mapping[str, Certificate]) -> Iterable[Problem]:
        return list(problems_of(self, station, certificates)) or self._scanner_problems(station)

    def _scanner_problems(self, station: Station) -> Iterator[Problem]:
        scanned = {p: c for p, c in self.wirings(station).items() if isinstance(c, ScannedCircuit)}
        names = [each.name for each in scanned]
        for name in sorted(self.routes.keys() - set(names)):
            yield ("routes", name), f"no balance on a scanner has this name; {suggest(name, names)}"
        for position, circuit in scanned.items():
            switch, route = station.instruments[circuit.switch or ""], self.route(position)
            if isinstance(switch, SwitchSettings) and route not in switch.routes:
                yield (
                    ("switch",),
                    f'"{circuit.switch}" has no route "{route}"; add it to the station, or name another as '
                    f'routes."{position.name}": {suggest(route, switch.routes)}',
                )
            if twice := repeated(route for route, _ in circuit.wiring):
                yield ("routes",), f'two balances share the route "{twice}"; each needs its own'
            highest = circuit.feeds[0].outputs[0]
            stress = circuit.stress(highest, station.standards)
            if highest.amplitude > position.balance.level and max(stress.values(), default=0.0) > 1:
                yield (
                    ("switch",),
                    f"if its contacts stuck, {position.name} would meet the "
                    f"{format_quantity(highest.amplitude, 'V')} of another route; wire one of them by hand",
                )

    def further_budgets(self) -> list[str]:
        owners = (*self.bridges.values(), *self.balances, *self.transformers().values())
        return [each.budget for each in owners if each.budget]

    def readouts(self) -> list[str]:
        return [each.instrument for each in self.thermometers.values() if each.instrument and each.channel]

    def _null_time(self, entry: BalanceEntry) -> float:
        if is_manual(self, entry):
            return 2 * _BY_HAND
        auxiliaries, integration = (
            chosen(self, entry, "auxiliaries", []),
            chosen(self, entry, "integration", 60.0),
        )
        by_hand = bool(chosen(self, entry, "dials")) + sum(not each.detector for each in auxiliaries)
        search = 4 * (30 * self.time_constant * (1 + 2 * len(auxiliaries)) + _BY_HAND * by_hand)
        return self.settle + search + 1.1 * (integration + chosen(self, entry, "offset_time", integration))

    def occasion_time(self) -> float:
        """Without the time that rewiring takes."""
        seconds = 0.0
        for entry in self.balances:
            ways = 1 + chosen(self, entry, "reverse", bool(entry.quadrature or entry.straddle))
            sections = entry.bootstrap * (chosen(self, entry, "ratio", 10) + 1)
            diagonals = 1 + any(arm.guard for arm in entry.arms or ())
            count = len(entry.pairs() or entry.straddle or ()) or sections or diagonals
            seconds += 2 * ways * count * self._null_time(entry)
        return self.repeats * seconds


def _wired(position: Position) -> Position:
    """How long a balance averages is no part of its wiring."""
    return position._replace(balance=position.balance._replace(integration=0.0, offset_time=0.0))


def _set_up(position: Position) -> object:
    """What a scanner cannot change."""
    balance = position.balance
    guards = [arm.guard for arm in balance.arms if arm.guard]
    return balance.bridge, balance.gain, balance.injection_ratio, balance.frequency, guards


MEASURE = BridgeMeasure
