"""Measuring instruments as a sequence sees them: each reading is committed before it is returned."""

import json
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from functools import partial
from typing import Any, cast

from ...drivers.base import Driver
from ...drivers.faults import BadReply, InstrumentFault
from ...drivers.roles import CapacitanceMeter, Operator, Reading, Voltmeter
from ...sequences.session import Stop
from .interlock import Interlock
from .logbook import Logbook, Taken, spoilt
from .steering.prompts import Prompts, takes_prompts

# What a refused reply stood in place of, by the method that asked for it.
_SOUGHT = {
    "fetch": ("voltage", "V"),
    "measure_frequency": ("frequency", "Hz"),
    "measure_capacitance": ("capacitance", "F"),
    "detect": ("in-phase", "V"),
}
_LASTING = ("configure", "inject")


class Meters:
    def __init__(
        self, drivers: Mapping[str, Driver], log: Logbook, interlock: Interlock, prompts: Prompts
    ) -> None:
        self._prompts = prompts
        self._drivers, self._log, self._interlock = drivers, log, interlock
        self._lasting: dict[str, dict[str, Callable[[], object]]] = {name: {} for name in drivers}
        self._durations: dict[str, float] = {}
        self._started: dict[str, float] = {}
        self._noted: dict[str, str] = {}

    def restore(self, name: str, method: str = "configure") -> None:
        """Repeat what the sequence last set."""
        if again := self._lasting[name].get(method):
            again()

    def forget(self, name: str, method: str) -> None:
        self._lasting[name].pop(method, None)

    def call(self, name: str, method: str, *arguments: Any, **keywords: Any) -> Any:
        driver, log = self._drivers[name], self._log
        action = partial(getattr(driver, method), *arguments, **keywords)
        if method == "configure" and isinstance(driver, CapacitanceMeter):
            self._interlock.clear(name, arguments[0] if arguments else keywords["output"])
        elif method == "standby":
            self.forget(name, "inject")
            self._interlock.switched_off(name)  # a generator's standby takes both of its channels
        elif isinstance(driver, Operator):
            log.listener.pause()
        try:
            with self._expecting(name, method):
                answer: object = action()
        except BadReply as fault:
            if method in _SOUGHT:
                log.commit([spoilt(fault, *self._when(name, method), *_SOUGHT[method])])
            raise
        if method == "start":
            self._started[name] = log.now()
        if method in _LASTING:
            self._lasting[name][method] = action
        if method == "configure":
            self._durations[name] = answer if isinstance(answer, float) else 0.0
            self._note_settings(name, [*arguments, *keywords.values()])
        elif method == "instruct":
            log.note("operator", instruction=str(arguments[0] if arguments else keywords["text"]))
        items = (
            [answer] if isinstance(answer, Reading) or not isinstance(answer, tuple) else cast(Any, answer)
        )
        if readings := [item for item in items if isinstance(item, Reading)]:
            when = self._when(name, method)
            log.commit([Taken(name, reading, *when) for reading in readings])
        return cast(Any, answer)

    def read(self, names: Sequence[str]) -> tuple[float, ...]:
        """The shorter reading starts later, so that all of them centre on one instant."""
        log, durations = self._log, self._durations
        for name in names:
            if name not in durations or not isinstance(self._drivers[name], Voltmeter):
                raise Stop(f'the sequence read "{name}", which is not a voltmeter that it has configured')
        meters = {
            name: cast(Voltmeter, self._drivers[name]) for name in sorted(names, key=lambda n: -durations[n])
        }
        faults: list[InstrumentFault] = []
        taken: dict[str, Taken] = {}
        started: list[str] = []
        try:
            for name, meter in meters.items():
                if started and (first := self._started.get(started[0])) is not None:
                    log.clock.sleep(first + (durations[started[0]] - durations[name]) / 2 - log.now())
                meter.start()
                started.append(name)
                if type(meter).start is not Voltmeter.start:
                    self._started[name] = log.now()
        except InstrumentFault as fault:
            faults.append(fault)
        try:
            # A meter that cannot be started apart measures now, while the others do.
            for name in sorted(started, key=self._started.__contains__):
                try:
                    with self._expecting(name, "fetch"):
                        taken[name] = Taken(name, meters[name].fetch(), *self._when(name, "fetch"))
                except InstrumentFault as fault:
                    faults.append(fault)
                    when = self._when(name, "fetch")
                    if isinstance(fault, BadReply):
                        taken[name] = spoilt(fault, *when, *_SOUGHT["fetch"])
        finally:
            log.commit([taken[name] for name in names if name in taken])
        if faults:
            raise faults[0]
        return tuple([taken[name].reading.value for name in names])

    def _expecting(self, name: str, method: str) -> AbstractContextManager[None]:
        """A plug-in may wait for a reading, or for a person, on something other than its link."""
        driver = self._drivers[name]
        if isinstance(driver, Operator) and not takes_prompts(type(driver)):
            return self._prompts.waiting("plug-in", f"{name} waits for an answer")
        takes = self._durations.get(name, 0.0) if method in _SOUGHT else 0.0
        return self._log.lifeline.expecting(takes + driver.settings.timeout)

    def _when(self, name: str, method: str) -> tuple[float, float]:
        """The middle of the reading that has just come, and its duration."""
        duration = self._durations.get(name, 0.0) if method in _SOUGHT else 0.0
        started = self._started.pop(name, None)
        return (self._log.now() - duration / 2 if started is None else started + duration / 2), duration

    def _note_settings(self, name: str, arguments: list[object]) -> None:
        text = json.dumps(arguments, default=str)
        if self._noted.get(name) != text:
            self._noted[name] = text
            self._log.note("configured", instrument=name, settings=json.loads(text))


class Recorded:
    """One role of an instrument, and none of its other methods."""

    def __init__(self, name: str, role: type, meters: Meters) -> None:
        for method in dir(role):
            if not method.startswith("_") and callable(getattr(role, method)):
                setattr(self, method, partial(meters.call, name, method))
