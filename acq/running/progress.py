"""Where a run is, for the console and the live page. Its running result comes from the ordinary analysis."""

import time

from ...analysis.evaluate import evaluate
from ...analysis.results import Result
from ..planning.plan import Plan
from .logbook import Logbook

_SHARE = 20  # the running result gets at most one part in so many of the real time
_OFTEN = 0.25  # s
_LONGEST = 60.0  # s for one analysis, before the guard starts to count


class Progress:
    def __init__(self, plan: Plan, log: Logbook) -> None:
        self._plan, self._log = plan, log
        self._later: dict[int, float] = {}  # the duration of all that follows each measure
        self._time_left = plan.duration()
        self._doing = "starting"
        self._result: Result | None = None
        self._of: tuple[int, int | None] = (-1, None)
        self._next_result = self._next_write = 0.0
        self._evaluates = log.listener.wants_results

    def update(self, text: str, time_left: float, first_step: int | None) -> None:
        measure = self._log.measure
        if measure not in self._later:
            self._later[measure] = self._plan.duration(measure + 1)
        self._time_left = max(time_left, 0.0) + self._later[measure]
        if measure != self._of[0] or first_step not in (None, self._of[1]):
            self._of, self._result = (measure, first_step), None
        if first_step is not None and self._evaluates and time.monotonic() >= self._next_result:
            with self._log.lifeline.expecting(_LONGEST):
                self._evaluate(first_step)
        subject = self._plan.setup.campaign.measure[measure].heading()
        self._doing = f"{subject}, {text}" if subject else text
        self.say(self._doing)

    def go_on(self) -> None:
        """After a pause. The sequence may be in a long wait, and have nothing to say for an hour."""
        self._next_write = 0.0
        self.say(self._doing)

    def say(self, text: str) -> None:
        log, result = self._log, self._result
        log.listener.progress(text, self._time_left, result)
        # Only a simulated run comes here often enough to be held back.
        if self._evaluates and time.monotonic() >= self._next_write:
            self._next_write = time.monotonic() + _OFTEN / 5
            state = {
                "text": text,
                "time_left": self._time_left,
                "measure": log.measure,
                "time": log.clock.utc(),
            }
            with log.interrupts:
                log.journal.set_progress(state | {"result": result.to_json() if result else None})

    def _evaluate(self, first_step: int) -> None:
        began = time.monotonic()
        try:
            results = evaluate(
                self._log.journal.record(first_step), methods=self._plan.plugins.methods()
            ).results
        except Exception as error:  # the readings are safe, and a display is no reason to stop taking them
            self._evaluates = False
            self._log.warn(f"no running result is shown: {type(error).__name__}: {error}")
            return
        self._result = next((each for each in reversed(results) if each.measure == self._log.measure), None)
        self._next_result = began + max(_OFTEN, _SHARE * (time.monotonic() - began))
