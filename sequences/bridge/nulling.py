"""One null from switching on to switching off: found by a detector and proved, or found by the operator."""

from collections.abc import Callable
from functools import partial
from math import hypot
from typing import Any

from ...analysis.bridge.null import injection_scale
from ...config.bridge.circuit import Position
from ...config.bridge.measure import BridgeMeasure
from ...config.circuit import Output
from ...drivers.roles import Injection, Question, Source, Switch
from ..session import Session
from .conditions import Conditions
from .instruments import DialSetter, Injector, NoBalance, Probe
from .null import AuxiliaryNull, MainNull, Point

_LETS_GO = 0.1  # the least that opening a scanner must change the detector's signal, as a part of it
Noted = dict[str, Any]


class Nulling:
    def __init__(self, settings: BridgeMeasure, session: Session, position: Position) -> None:
        self._settings, self._session, self._position = settings, session, position
        self._balance, self._bridge = position.balance, position.balance.bridge
        self._supply_on = "" if self._bridge.source else "Turn the supply on. "

    def make(self, start: complex, slope: complex | None, disturbed: bool) -> Noted | NoBalance:
        """Gives the note that says which steps are which. `start` and `slope` are from earlier nulls."""
        settings, session, balance = self._settings, self._session, self._balance
        session.step(
            "energise", level=balance.level, frequency=balance.frequency, balance=self._position.name
        )
        if switch := self._bridge.switch:
            session.instrument(switch, Switch).select(settings.route(self._position))
        made = self._switch_on()
        session.wait(settings.settle if self._bridge.source else 0.0)
        conditions = Conditions(settings, session, balance)
        try:
            if self._bridge.detector:
                noted = self._find(made.amplitude, start, slope, conditions)
            else:
                noted = self._ask(conditions)
            outcome = {"level": made.amplitude, "frequency": made.frequency, **noted, **conditions.noted}
        except NoBalance as failure:
            outcome = failure
        self._switch_off()  # a source that has tripped is a fault, and no failure to balance
        if switch:
            session.instrument(switch, Switch).open()
        return outcome

    def _ask(self, conditions: Conditions) -> Noted:
        session, bridge, name = self._session, self._bridge, self._position.name
        assert bridge.dials
        others = "".join(f", with the {each.name} balance" for each in bridge.auxiliaries)
        at = Output(self._balance.level, "V", self._balance.frequency)
        step, first = (
            session.step("null", "operator", balance=name),
            f"{self._supply_on}Null {name} at {at}{others}. ",
        )
        for dial in ("in-phase", "quadrature")[: 1 + bool(self._balance.frequency)]:
            most = bridge.dials.range
            question = Question(f"{first}Type the {dial} dial.", f"{dial} dial", "1", -most, most)
            session.operator.enquire(question, {"do": "find null", "quantity": dial})
            first = ""
        conditions.read(last=True)
        counted = conditions.count()
        if bridge.switch:
            self._ask_of_scanner(bridge.switch)
        return {"typed": step, "counter": counted}

    def _ask_of_scanner(self, switch: str) -> None:
        """Only the operator can see the detector, and so only the operator can prove the scanner."""
        session = self._session
        self._switch_off()
        session.instrument(switch, Switch).open()
        self._switch_on()
        session.step("proof", "operator", balance=self._position.name)
        text = f"{switch} has let go. {self._supply_on}Turn a dial: type 1 if the detector answers, else 0."
        if session.operator.enquire(Question(text, "detector answers", "1", 0, 1), {"do": "try dial"}).value:
            raise NoBalance(f"the detector still sees a bridge after {switch} has let go; its contacts stick")

    def _find(self, level: float, start: complex, slope: complex | None, conditions: Conditions) -> Noted:
        balance = self._balance
        main, auxiliaries = self._searches(level)
        main.find(start, slope)
        conditions.read(last=False)
        signal = main.integrate(balance.integration)
        for each in auxiliaries:
            each.check(self._settings.tolerance / 10 * abs(main.slope) / main.scale)
        conditions.read(last=True)
        leaks, counted, offset = [each.leak() for each in auxiliaries], conditions.count(), None
        if balance.offset_time:
            self._switch_off()
            # The lock-in keeps its reference, and stays on the range of the null.
            offset = main.probe.integrate("offset", balance.offset_time)
            self._switch_on()
            for each in auxiliaries:
                each.resume()
        proof = main.prove()
        for each in auxiliaries:
            each.prove()
        if self._bridge.switch:
            self._prove_scanner(self._bridge.switch, main, proof)
        last, leak = main.points[-1], sum((volts for volts, _ in leaks), 0j)
        return {
            "search": [[point.step, point.signal.step] for point in main.points],
            "proof": [proof.step, proof.signal.step],
            "setting": [last.setting.real, last.setting.imag],
            "response": [main.slope.real, main.slope.imag],
            "integration": [signal.step, signal.time_constant],
            "offset": [offset.step, offset.time_constant] if offset else None,
            "stages": main.probe.state.stages,
            "counter": counted,
            "auxiliary": [leak.real, leak.imag],
            "u_auxiliary": hypot(*(u for _, u in leaks)),
        }

    def _prove_scanner(self, switch: str, main: MainNull, proof: Point) -> None:
        """With the arms let go, the same injection cannot give the same signal. Contacts never move live."""
        self._switch_off()
        self._session.instrument(switch, Switch).open()
        self._switch_on()
        if self._bridge.injection:
            main.adjuster.set(proof.setting)
        before = proof.signal.value
        if abs(main.probe.expect(abs(before)).value - before) < _LETS_GO * abs(before):
            raise NoBalance(
                f"the detector sees the same bridge after {switch} has let go; its contacts stick"
            )

    def _searches(self, level: float) -> tuple[MainNull, list[AuxiliaryNull]]:
        settings, session, bridge, name = self._settings, self._session, self._bridge, self._position.name
        probe = Probe(session, bridge.detector or "", name, settings.time_constant)
        auxiliaries = [
            AuxiliaryNull(
                each.name,
                Probe(session, each.detector, name, settings.time_constant),
                Injector(session, each.injection, name, self._balance.frequency),
                probe,
                settings.most_settings,
            )
            for each in bridge.auxiliaries
            if each.detector and each.injection
        ]
        by_hand = [each.name for each in bridge.auxiliaries if not each.detector]
        cycle: list[Callable[[], bool]] = [partial(self._by_hand, each) for each in by_hand]
        main = MainNull(
            probe,
            DialSetter(session, bridge.dials, name)
            if bridge.dials
            else Injector(session, bridge.injection or "", name, self._balance.frequency),
            abs(injection_scale(self._balance, level)),
            settings.tolerance,
            settings.most_settings,
            cycle + [each.follow for each in auxiliaries],
            lambda residual, iteration: session.note(
                "null", balance=name, residual=residual, iteration=iteration
            ),
        )
        return main, auxiliaries

    def _by_hand(self, name: str) -> bool:
        self._session.operator.instruct(f"Null the {name} balance.", {"do": "null auxiliary", "name": name})
        return False

    def _switch_on(self) -> Output:
        wanted = Output(self._balance.level, "V", self._balance.frequency)
        if not self._bridge.source:
            return wanted
        source = self._session.instrument(self._bridge.source, Source)
        made = source.set(wanted)
        source.operate()
        source.wait_settled()
        return made

    def _switch_off(self) -> None:
        """The source first: it is read back on the way, and its standby may take an injection with it."""
        if self._bridge.source:
            self._session.instrument(self._bridge.source, Source).standby()
        else:  # nobody else can, and cables or contacts are about to move
            self._session.operator.instruct("Turn the bridge's own supply off.", {"do": "turn off"})
        for each in (self._bridge, *self._bridge.auxiliaries):
            if each.injection:
                self._session.instrument(each.injection, Injection).standby()
