"""Between a sequence and the power: it knows what is on and connected, and refuses what would do harm."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping

from ...config.circuit import Output
from ...drivers.base import Driver
from ...drivers.faults import InstrumentFault
from ...drivers.roles import Amplifier, Source, Switch
from ...sequences.session import Stop
from ..planning.ratings import HARMLESS, ROUNDING, Ratings
from ..safety.safe_state import safe_action
from .approach import Gain
from .logbook import Logbook

_RESOLUTION = 1e-3  # relative: a source may round a setting, but not by more than this upward
_SLACK = 1.005  # between the approach's results before and after a recovery


class Interlock:
    """Its state is what the sequence last achieved, and so what a recovery restores."""

    def __init__(self, drivers: Mapping[str, Driver], log: Logbook) -> None:
        self._drivers, self._log = drivers, log
        self._ratings: Ratings | None = None
        self._settings: dict[str, Output] = {}
        self._levels: dict[str, Output] = {}
        self._on: set[str] = set()
        self._routes: dict[str, str | None] = {}
        self._driven_since = 0.0
        self._most: dict[tuple[str, float], float] = {}  # the safe level, by source and frequency
        self._approach: Callable[[], Iterable[Gain]] | None = None

    @property
    def ratings(self) -> Ratings:
        if self._ratings is None:
            raise Stop("the sequence used a source before it connected a circuit")
        return self._ratings

    def source(self, name: str) -> Source:
        driver = self._drivers[name]
        assert isinstance(driver, Source)
        return driver

    def switch(self, name: str) -> Switch:
        driver = self._drivers[name]
        assert isinstance(driver, Switch)
        return driver

    def disarm(self) -> None:
        """Everything off, and meant to stay off."""
        self._ratings = self._approach = None
        for state in (self._settings, self._levels, self._on, self._routes, self._most):
            state.clear()
        self.power_down()

    def arm(self, ratings: Ratings) -> None:
        """With everything off: set the sources' own limits, and range the amplifier."""
        self._ratings = ratings
        if ratings.circuit.switch:
            self._routes[ratings.circuit.switch] = None
        self.restore()

    def approached(self, gains: Iterable[Gain], again: Callable[[], Iterable[Gain]]) -> None:
        """Hold each source to what its measured gain allows. `again` measures them after a recovery."""
        self._most = {(each.source, each.frequency): each.most for each in gains}
        self._approach = again if self._most else None

    def _approach_again(self, again: Callable[[], Iterable[Gain]]) -> None:
        """Whoever brought an instrument back may have changed a range or a cable."""
        before = self._settings, self._levels, self._on, self._routes, self._most
        self._settings, self._levels, self._on, self._most = {}, {}, set(), {}
        self._routes = dict.fromkeys(self._routes)
        try:
            gains = again()
        finally:
            self._settings, self._levels, self._on, self._routes, self._most = before
        self.approached(gains, again)
        for name in self._on:
            self._hold(name, self._levels[name])

    def _hold(self, name: str, level: Output) -> None:
        place = name, level.frequency
        if self._most and place not in self._most and self.ratings.part(level) > HARMLESS:
            self._most[place] = math.inf
            self._log.warn(f"{name} did not approach {level} from below: its feed lacks that frequency")
        if abs(level.amplitude) > self._most.get(place, math.inf) * _SLACK:
            raise Stop(
                f"refused on its way to {name}: at a lower level it gave more than it was set to, so that "
                f"{level} would be beyond a rating. Check the sources, their cables, and any amplifier"
            )

    def power_down(self) -> None:
        """Tries all of them before it raises the first fault."""
        faults: list[InstrumentFault] = []
        for _, action in sorted(
            filter(None, map(safe_action, self._drivers.values())), key=lambda each: each[0]
        ):
            try:
                action()
            except InstrumentFault as fault:
                faults.append(fault)
        if faults:
            raise faults[0]

    def restore(self) -> None:
        """From the safe state back to where the sequence was."""
        if ratings := self._ratings:
            for name, largest in ratings.largest.items():
                if isinstance(source := self._drivers[name], Source):
                    setting = ratings.setting(name, largest)
                    source.limit(abs(setting.amplitude), setting.unit)
            if amplifier := self._amplifier():
                amplifier.configure(ratings.largest_amplitude)
                amplifier.operate()
            if self._approach:
                self._approach_again(self._approach)
            for name, setting in self._settings.items():
                self.source(name).set(setting)
        for name, route in self._routes.items():
            if route is not None:
                self.switch(name).select(route)
        for name in sorted(self._on):
            self.source(name).operate()
        self._driven_since = self._log.now()

    def verify(self) -> None:
        for name in sorted(self._on):
            self.source(name).verify()
        for name, route in self._routes.items():
            self.switch(name).verify(route)
        if amplifier := self._amplifier():
            amplifier.verify()

    def verify_idle(self) -> None:
        """A source in standby has no `verify`, but refuses its own setting again if it has gone to local."""
        for name in sorted(self._settings.keys() - self._on):
            self.source(name).set(self._settings[name])

    def applied(self) -> tuple[Output, float] | None:
        """The level on the standards, and since when one has been there."""
        live = self._live(self._on, self._routes)
        return (self._levels[live[0]], self._driven_since) if live else None

    def set(self, name: str, level: Output) -> Output:
        ratings, source = self.ratings, self.source(name)
        self.clear(name, level)
        if name in self._on:
            source.verify()  # a new setting would hide that somebody had changed the last one
        setting = ratings.setting(name, level)
        made = ratings.level(name, source.set(setting), level.unit)
        if abs(made.amplitude) > abs(ratings.largest[name].amplitude) * (1 + _RESOLUTION):
            raise InstrumentFault(name, f"it was set to {level}, but reads back {made}")
        self._settings[name], self._levels[name] = setting, made
        return made

    def clear(self, name: str, level: Output) -> None:
        """Raises Stop unless `name` may put `level` on the standards."""
        largest = self.ratings.largest.get(name)
        if largest is None:
            raise Stop(f"{name} is not a source of the circuit that is connected")
        if level.unit != largest.unit:
            raise Stop(f"{name} was asked for {level}, but the circuit was checked for {largest}")
        if refusal := next(self.ratings.refusals(name, level), None):
            raise Stop(f"refused on its way to {name}: {refusal.cause}")
        if abs(level.amplitude) > abs(largest.amplitude) * ROUNDING:
            raise Stop(f"{name} was asked for {level}, above the {largest} that was checked before the run")
        self._hold(name, level)

    def operate(self, name: str) -> None:
        if name not in self._settings:
            raise Stop(f"{name} cannot be switched on before its level is set")
        self._keep_apart(self._on | {name}, self._routes)
        if name in self._on:
            self.source(name).verify()
            return
        idle = self.applied() is None
        self.source(name).operate()
        self._on.add(name)
        self._driven_since = self._log.now() if idle else self._driven_since

    def switched_off(self, name: str) -> None:
        """Called before the command, so that no recovery switches it on again."""
        self._on.discard(name)

    def standby(self, name: str) -> None:
        try:
            if name in self._on:
                self.source(name).verify()  # or a trip during the last readings would go unnoticed
        finally:
            self.switched_off(name)
        self.source(name).standby()

    def select(self, name: str, route: str | None) -> None:
        routes = {**self._routes, name: route}
        self._keep_apart(self._on, routes)
        # Both the source that has been on the standards and the one that is about to be.
        self.verify()
        idle = self.applied() is None
        if route is None:
            self._routes = routes
            self.switch(name).open()
        else:
            self.switch(name).select(route)
            self._routes = routes
        self._driven_since = self._log.now() if idle else self._driven_since

    def _live(self, on: Collection[str], routes: Mapping[str, str | None]) -> list[str]:
        if self._ratings is None:
            return []
        circuit = self._ratings.circuit
        made = (None, routes.get(circuit.switch or ""))
        return sorted({feed.source for feed in circuit.feeds if feed.source in on and feed.route in made})

    def _keep_apart(self, on: Collection[str], routes: Mapping[str, str | None]) -> None:
        if len(live := self._live(on, routes)) > 1:
            raise Stop(f"refused: that would join {' and '.join(live)}")

    def _amplifier(self) -> Amplifier | None:
        driver = self._drivers.get(self._ratings.circuit.amplifier or "") if self._ratings else None
        return driver if isinstance(driver, Amplifier) else None


class GuardedSource(Source):
    """A source as a sequence sees it: in levels at the standards."""

    def __init__(self, name: str, interlock: Interlock) -> None:
        self._name, self._interlock, self._source = name, interlock, interlock.source(name)

    def refusal(self, output: Output, load: float) -> str | None:
        refusal = next(self._interlock.ratings.refusals(self._name, output), None)
        return refusal.cause if refusal else None

    def series_resistance(self, output: Output) -> float:
        """Only what the runner has not already allowed for."""
        ratings = self._interlock.ratings
        if math.isclose(ratings.reached(self._name, output).amplitude, output.amplitude):
            return 0.0
        return self._source.series_resistance(ratings.setting(self._name, output)) - self._source.resistance

    def limit(self, largest: float, unit: str) -> None:
        raise Stop("a sequence cannot change a source's limit; the runner sets it from the circuit")

    def set(self, output: Output) -> Output:
        return self._interlock.set(self._name, output)

    def operate(self) -> None:
        self._interlock.operate(self._name)

    def standby(self) -> None:
        self._interlock.standby(self._name)

    def wait_settled(self) -> None:
        self._source.wait_settled()

    def verify(self) -> None:
        self._source.verify()


class GuardedSwitch(Switch):
    def __init__(self, name: str, interlock: Interlock) -> None:
        self._name, self._interlock, self._switch = name, interlock, interlock.switch(name)

    def refusal(self, volts: float, amperes: float) -> str | None:
        return self._switch.refusal(volts, amperes)

    def select(self, route: str) -> None:
        self._interlock.select(self._name, route)

    def open(self) -> None:
        self._interlock.select(self._name, None)

    def verify(self, route: str | None) -> None:
        self._switch.verify(route)
