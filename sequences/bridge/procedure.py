"""A coaxial bridge: every balance nulled in turn, and then again in mirrored order."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

from ...analysis.bridge.null import (
    Nulled,
    closure_warning,
    first_step,
    read_null,
    round_key,
    round_name,
    thermometer_unit,
    unmoved_warning,
)
from ...analysis.uncertainty.budget import budget_terms
from ...config.bridge.circuit import Balance, BridgeCircuit, Position
from ...config.bridge.layout import Layout, transformers_in
from ...config.bridge.measure import BridgeMeasure
from ...config.capacitance.keys import impedance_of
from ...config.measure import Problem
from ...config.setup import Setup
from ...drivers.roles import Detector, RoomLogger, Source
from ..capacitance.occasions import occasions, time_left
from ..session import PointFailed, Procedure
from .instruments import NoBalance, long_time_constant
from .nulling import Noted, Nulling

_TRIES = 3  # at a balance that does not converge
_BEFORE_RETRY = 60.0  # seconds, for a disturbance to pass


def _rounds(settings: BridgeMeasure, occasion: int) -> list[str]:
    return [round_name(settings, occasion, repeat) for repeat in range(settings.repeats)]


def _set_up(position: Position) -> Hashable:
    """Balances that have the same one have the same response, whichever standards are in them."""
    balance = position.balance
    arms = tuple((arm.nominal, arm.tap) for arm in balance.arms)
    return balance.bridge, balance.frequency, balance.level, balance.injection_ratio, arms, position.reversed


class CoaxialBridge(Procedure):
    name = "bridge"
    Settings = BridgeMeasure
    settings: BridgeMeasure
    _circuits: Mapping[Position, BridgeCircuit]
    _starts: dict[Position, complex]  # each search starts from where it last ended
    _slopes: dict[Hashable, complex]
    _first_steps: dict[int, int]  # by occasion

    @classmethod
    def refusals(cls, settings: Any, setup: Setup, instruments: Mapping[str, Any]) -> Iterable[Problem]:
        measure: BridgeMeasure = settings
        balances = measure.steps(setup.station) if measure.circuits(setup.station) else []
        yield from dict.fromkeys(
            problem
            for each in balances
            for problem in (
                *_instrument_refusals(measure, each, instruments),
                *_budget_refusals(measure, each, setup),
            )
        )
        for name, each in measure.thermometers.items():
            if each.instrument and name in setup.station.standards:
                readout: RoomLogger = instruments[each.instrument]
                if cause := readout.probe_refusal(
                    each.channel, thermometer_unit(impedance_of(setup.station, name))
                ):
                    yield ("thermometers", name), f"{each.instrument}: {cause}"

    @classmethod
    def point_names(cls, settings: Any, setup: Setup) -> Sequence[str]:
        return [name for occasion in range(settings.occasions) for name in _rounds(settings, occasion)]

    def run(self) -> None:
        settings, session = self.settings, self.session
        self._circuits = settings.wirings(session.setup.station)
        self._starts, self._slopes, self._first_steps = {}, {}, {}
        order = [*self._circuits, *reversed(self._circuits)]
        noted = {(*round_key(e.data), e.data["place"]): e.data for e in session.notes("balance")}
        for (*_, place), data in noted.items():
            self._remember(order[int(place)], data)
        ended = {round_key(e.data)[:2]: e.data for e in session.notes("determination")}

        def make_round(occasion: int, repeat: int) -> None:
            last = ended.get((occasion, repeat))
            if last is None or last.get("nulls", len(order)) < len(order):
                key = (occasion, repeat, round_key(last)[2] + 1 if last else 0)
                self._round(key, order, {place: noted.get((*key, place)) for place in range(len(order))})

        for occasion in occasions(settings, session, partial(_rounds, settings)):
            for repeat, name in enumerate(_rounds(settings, occasion)):
                session.point(name, partial(make_round, occasion, repeat))

    def _round(
        self,
        key: tuple[int, int, int],
        order: Sequence[Position],
        noted: Mapping[int, Mapping[str, Any] | None],
    ) -> None:
        """A balance that fails is left out, for as long as the others still give some result."""
        settings, session, (occasion, repeat, take) = self.settings, self.session, key
        which = {"occasion": occasion, "round": repeat, "take": take}
        where, nulls, lost = round_name(settings, occasion, repeat), list[Nulled](), dict[Balance, str]()
        for place, position in enumerate(order):
            if fresh := (data := noted[place]) is None:
                if position.balance in lost:
                    continue
                part = (repeat + place / len(order)) / settings.repeats
                session.progress(f"{where}: {position.name}", time_left(settings, occasion, part))
                if isinstance(data := self._balance(position), str):
                    lost[position.balance] = data
                    self._go_on_without(lost)
                    continue
                session.note("balance", **which, place=place, **data)
                self._remember(position, data)
            assert data is not None
            self._first_steps.setdefault(occasion, first_step(data))
            nulls.append(read_null(session.record(first_step(data)), settings, position, data))
            if fresh:
                self._review(nulls, where)
        session.note("determination", **which, nulls=len(nulls))
        if lost:
            raise PointFailed("; ".join(lost.values()), keep=True)
        left = time_left(settings, occasion, (repeat + 1) / settings.repeats)
        session.progress(f"{where} of {settings.repeats} is done", left, self._first_steps[occasion])

    def _go_on_without(self, lost: Mapping[Balance, str]) -> None:
        setup = self.session.setup
        rest = [each for each in self.settings.steps(setup.station) if each not in lost]
        if not (rest and Layout(self.settings, setup.station, setup.certificates, rest).wanted):
            raise PointFailed("; ".join(lost.values()))

    def _remember(self, position: Position, data: Mapping[str, Any]) -> None:
        if "setting" in data:
            self._starts[position] = complex(*data["setting"])
        if "response" in data:
            self._slopes[_set_up(position)] = complex(*data["response"])

    def _review(self, nulls: list[Nulled], where: str) -> None:
        """At once, while the cables are still as they were."""
        *earlier, last = nulls
        if last.search and abs(last.imbalance) < 3 * abs(last.u) and last.position.balance.arms:
            self.session.warn(
                f"{last.position.name} needs no injection at all; is the source reaching the bridge?"
            )
        twins = (each for each in earlier if each.position == last.position)
        doubts = [closure_warning(twin, last, self.settings.close_within, where) for twin in twins]
        for text in filter(None, [*doubts, *(unmoved_warning(each, last) for each in earlier[-1:])]):
            self.session.warn(text)

    def _balance(self, position: Position) -> Noted | str:
        """The null's note, or why there is none."""
        session, tries = self.session, 0
        start, slope = self._starts.get(position, 0j), self._slopes.get(_set_up(position))
        while True:
            session.connect(self._circuits[position])
            outcome = session.attempt(partial(Nulling(self.settings, session, position).make, start, slope))
            if not isinstance(outcome, NoBalance):
                return outcome
            tries, start, slope, text = tries + 1, 0j, None, f"{position.name} does not balance: {outcome}"
            if outcome.lasting or tries == _TRIES:
                return text
            session.warn(f"{text}; trying again ({tries} of {_TRIES - 1})")
            session.wait(_BEFORE_RETRY)


def _instrument_refusals(
    measure: BridgeMeasure, balance: Balance, instruments: Mapping[str, Any]
) -> Iterator[Problem]:
    bridge, quick = balance.bridge, measure.time_constant
    place = ("bridges", bridge.name) if bridge.named else ()
    if bridge.injection != bridge.source and isinstance(instruments.get(bridge.injection or ""), Source):
        yield (
            (*place, "injection"),
            f"{bridge.injection} is a generator of its own, so its phase against {bridge.source} "
            "is unknown, and capacitance would be mixed with loss; use the source's second channel",
        )
    slow = long_time_constant(max(balance.integration, balance.offset_time), quick)
    for each in (bridge, *bridge.auxiliaries):
        detector: Detector | None = instruments[each.detector] if each.detector else None
        if detector and (cause := detector.refusal(balance.frequency, slow if each is bridge else quick)):
            yield (*place, "detector"), f"{each.detector}: {cause}"


def _budget_refusals(measure: BridgeMeasure, balance: Balance, setup: Setup) -> Iterator[Problem]:
    """A budget that does not cover a frequency must not be found out on Monday."""
    stated = measure.transformers()
    files = [balance.budget, balance.bridge.budget]
    files += [stated[name].budget for name in transformers_in(balance) if name in stated]
    if balance.frequency != measure.frequency and any(not arm.resistor for arm in balance.arms):
        files.append(measure.budget or setup.campaign.budget)
    for file in (file for file in files if file and file in setup.budgets):
        try:
            budget_terms(setup.budgets[file], balance.frequency, "")
        except ValueError as error:
            yield ("balances",), f"{file}: {error}"


PROCEDURE = CoaxialBridge
