"""A coaxial bridge: every balance nulled in turn, and then again in mirrored order."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from math import hypot
from typing import Any

from ...analysis.bridge.null import Nulled, closure_warning, injection_scale, read_null, round_name
from ...config.bridge.circuit import Position
from ...config.bridge.measure import BridgeMeasure
from ...config.circuit import Output
from ...config.measure import Problem
from ...config.setup import Setup
from ...drivers.roles import Counter, Detector, Injection, Source
from ..capacitance.occasions import occasions, time_left
from ..session import PointFailed, Procedure
from .instruments import DialSetter, Injector, NoBalance, Probe, long_time_constant
from .null import AuxiliaryNull, MainNull

_TRIES = 3  # at a balance that does not converge
_BEFORE_RETRY = 60.0  # seconds, for a disturbance to pass
_COUNTS = 5  # readings of the frequency
Noted = Mapping[str, Any]


def _rounds(settings: BridgeMeasure, occasion: int) -> list[str]:
    return [round_name(settings, occasion, repeat) for repeat in range(settings.repeats)]


class CoaxialBridge(Procedure):
    name = "bridge"
    Settings = BridgeMeasure
    settings: BridgeMeasure

    @classmethod
    def refusals(cls, settings: Any, setup: Setup, instruments: Mapping[str, Any]) -> Iterable[Problem]:
        measure: BridgeMeasure = settings
        if measure.injection != measure.source and isinstance(
            instruments.get(measure.injection or ""), Source
        ):
            yield (
                ("injection",),
                f"{measure.injection} is a generator of its own, so its phase against {measure.source} "
                "is unknown, and capacitance would be mixed with loss; use the source's second channel",
            )
        quick = measure.time_constant
        slow = max(
            long_time_constant(max(b.integration, b.offset_time), quick) for b in measure.steps(setup.station)
        )
        for each in (measure, *measure.auxiliaries):
            detector: Detector | None = instruments[each.detector] if each.detector else None
            if detector and (
                cause := detector.refusal(measure.frequency, slow if each is measure else quick)
            ):
                yield ("detector",), f"{each.detector}: {cause}"

    @classmethod
    def point_names(cls, settings: Any, setup: Setup) -> Sequence[str]:
        return [name for occasion in range(settings.occasions) for name in _rounds(settings, occasion)]

    def run(self) -> None:
        settings, session = self.settings, self.session
        half = settings.positions(session.setup.station)
        order = [*half, *half[::-1]]
        noted = {
            (e.data["occasion"], e.data["round"], e.data["place"]): e.data for e in session.notes("balance")
        }
        finished = {(e.data["occasion"], e.data["round"]) for e in session.notes("determination")}
        # Each position's search starts from where it last ended.
        starts: dict[Position, complex] = {
            order[place]: complex(*data["setting"]) for (*_, place), data in noted.items()
        }
        first_steps: dict[int, int] = {}

        def make_round(occasion: int, repeat: int) -> None:
            if (occasion, repeat) in finished:
                return
            where, nulls = round_name(settings, occasion, repeat), list[Nulled]()
            for place, position in enumerate(order):
                part = (repeat + place / len(order)) / settings.repeats
                if fresh := (data := noted.get((occasion, repeat, place))) is None:
                    session.progress(f"{where}: {position.name}", time_left(settings, occasion, part))
                    data = self._balance(position, starts.get(position, 0j))
                    session.note("balance", occasion=occasion, round=repeat, place=place, **data)
                    starts[position] = complex(*data["setting"])
                assert data is not None
                first_steps.setdefault(occasion, data["search"][0][0])
                nulls.append(read_null(session.record(data["search"][0][0]), settings, position, data))
                if fresh:
                    self._review(nulls, len(order), where)
            session.note("determination", occasion=occasion, round=repeat)
            left = time_left(settings, occasion, (repeat + 1) / settings.repeats)
            session.progress(f"{where} of {settings.repeats} is done", left, first_steps[occasion])

        for occasion in occasions(settings, session, partial(_rounds, settings)):
            for repeat, name in enumerate(_rounds(settings, occasion)):
                session.point(name, partial(make_round, occasion, repeat))

    def _review(self, nulls: list[Nulled], whole: int, where: str) -> None:
        """At once, while the cables are still as they were."""
        last = nulls[-1]
        if abs(last.imbalance) < 3 * abs(last.u):
            self.session.warn(
                f"{last.position.name} needs no injection at all; is the source reaching the bridge?"
            )
        twin = nulls[whole - len(nulls)] if len(nulls) > whole // 2 else None
        if twin and (text := closure_warning(twin, last, self.settings.close_within, where)):
            self.session.warn(text)

    def _balance(self, position: Position, start: complex) -> Noted:
        session, tries = self.session, 0
        while True:
            session.connect(self.settings.circuit(position))
            outcome = session.attempt(partial(self._null, position, start))
            if not isinstance(outcome, NoBalance):
                return outcome
            tries, start, text = tries + 1, 0j, f"{position.name} does not balance: {outcome}"
            if outcome.lasting or tries == _TRIES:
                raise PointFailed(text)
            session.warn(f"{text}; trying again ({tries} of {_TRIES - 1})")
            session.wait(_BEFORE_RETRY)

    def _null(self, position: Position, start: complex, disturbed: bool) -> Noted | NoBalance:
        settings, session, balance, name = self.settings, self.session, position.balance, position.name
        session.step("energise", level=balance.level, frequency=settings.frequency, balance=name)
        made = self._switch_on(balance.level)
        session.wait(settings.settle)
        try:
            main, auxiliaries = self._nulls(position, made.amplitude)
            main.find(start)
            signal = main.integrate(balance.integration)
            for each in auxiliaries:
                each.check(settings.tolerance / 10 * abs(main.slope) / main.scale)
            leaks, offset = [each.leak() for each in auxiliaries], None
            counted = self._count() if balance.resistors and settings.counter else None
            if balance.offset_time:
                self._switch_off()
                # The lock-in keeps its reference, and stays on the range of the null.
                offset = main.probe.integrate("offset", balance.offset_time)
                self._switch_on(balance.level)
                for each in auxiliaries:
                    each.resume()
            proof = main.prove()
            for each in auxiliaries:
                each.prove()
        except NoBalance as failure:
            self._switch_off()  # a source that has tripped is a fault, and no failure to balance
            return failure
        self._switch_off()
        last = main.points[-1]
        leak = sum((volts for volts, _ in leaks), 0j)
        return {
            "level": made.amplitude,
            "frequency": made.frequency,
            "search": [[point.step, point.signal.step] for point in main.points],
            "proof": [proof.step, proof.signal.step],
            "setting": [last.setting.real, last.setting.imag],
            "integration": [signal.step, signal.time_constant],
            "offset": [offset.step, offset.time_constant] if offset else None,
            "stages": main.probe.state.stages,
            "counter": counted,
            "auxiliary": [leak.real, leak.imag],
            "u_auxiliary": hypot(*(u for _, u in leaks)),
        }

    def _nulls(self, position: Position, level: float) -> tuple[MainNull, list[AuxiliaryNull]]:
        settings, session, name = self.settings, self.session, position.name
        probe = Probe(session, settings.detector, name, settings.time_constant)
        auxiliaries = [
            AuxiliaryNull(
                each.name,
                Probe(session, each.detector, name, settings.time_constant),
                Injector(session, each.injection, name, settings.frequency),
                probe,
                settings.most_settings,
            )
            for each in settings.auxiliaries
            if each.detector and each.injection
        ]
        by_hand = [each.name for each in settings.auxiliaries if not each.detector]
        cycle: list[Callable[[], bool]] = [partial(self._by_hand, each) for each in by_hand]
        main = MainNull(
            probe,
            DialSetter(session, settings.dials, name)
            if settings.dials
            else Injector(session, settings.injection or "", name, settings.frequency),
            abs(injection_scale(settings, position.balance, level)),
            settings.tolerance,
            settings.most_settings,
            cycle + [each.follow for each in auxiliaries],
            lambda residual, iteration: session.note(
                "null", balance=name, residual=residual, iteration=iteration
            ),
        )
        return main, auxiliaries

    def _by_hand(self, name: str) -> bool:
        self.session.operator.instruct(f"Null the {name} balance.", {"do": "null auxiliary", "name": name})
        return False

    def _count(self) -> int:
        counter = self.session.instrument(self.settings.counter or "", Counter)
        counter.configure(self.settings.frequency)
        step = self.session.step("frequency", frequency=self.settings.frequency)
        for _ in range(_COUNTS):
            if abs((found := counter.measure_frequency().value) / self.settings.frequency - 1) > 1e-3:
                raise NoBalance(
                    f"the counter reads {found:.9g} Hz, far from the source's frequency; check its input"
                )
        return step

    def _switch_on(self, level: float) -> Output:
        source = self.session.instrument(self.settings.source, Source)
        made = source.set(Output(level, "V", self.settings.frequency))
        source.operate()
        source.wait_settled()
        return made

    def _switch_off(self) -> None:
        """The source first: it is read back on the way, and its standby may take an injection with it."""
        self.session.instrument(self.settings.source, Source).standby()
        for each in (self.settings, *self.settings.auxiliaries):
            if each.injection:
                self.session.instrument(each.injection, Injection).standby()


PROCEDURE = CoaxialBridge
