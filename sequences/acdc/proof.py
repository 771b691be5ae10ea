"""The bench's proof: each output follows a small offset of each source, and is what it was before."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...analysis.acdc.heading import Heading
from ...analysis.acdc.points import step_means
from ...analysis.acdc.proofs import PROOF
from ...config.quantities import format_quantity
from ..session import Session, Stop
from .bench import TransferBench
from .trace import READINGS, Trace, headings, trace

OFFSET, LARGEST_OFFSET = 0.005, 0.05  # downward, since the level may be the rating
# An output's relative change over its source's. A converter's exponent is between 1 and 2.
FOLLOWS, STILL = (0.3, 4.0), 0.3
TRIES = 6  # an unclear proof is repeated, with steps twice as long, and then with twice the offset too
TAILS = 0.005  # of a mismatch between ac and the base: what slow tails may leave in an offset's answer
SAME_WITHIN = 0.015  # of an output; the room and a day's drift move it by less
_EXPONENT, _EXPONENT_WITHIN = 1.55, 0.65


class Seen(NamedTuple):
    steps: list[int]
    setting: float  # of the base
    outputs: list[float]  # each arm's, at that setting
    failed: str | None
    clear: bool
    mismatch: float


class Prover:
    """Makes and notes the proofs of one circuit. Its methods use instruments, so they go in an attempt."""

    def __init__(self, bench: TransferBench, session: Session) -> None:
        self._bench, self._session = bench, session
        self._since: int | None = None  # the last step of the latest proof, if that was good
        self.proved_at = session.now()
        self._effort = 0  # the try that was clear last time
        # As long as the trial found the outputs to need.
        self._seconds: float = session.notes("trial")[-1].data["step_time"]

    def look(self) -> Seen:
        """Until it is clear that the outputs follow, or that one does not."""
        seen = self._offsets(self._effort, 0.0)
        for effort in range(self._effort + 1, TRIES):
            if seen.clear:
                break
            seen = self._offsets(effort, seen.mismatch)
            if seen.mismatch < 4 * OFFSET:  # or else this point was the cause, and not the converters
                self._effort = effort
        return seen

    def enter(self, seen: Seen) -> None:
        """Note a good proof. Raises Stop if the converters are not those that were measured before."""
        changed = self._changed(seen)
        self._note(seen.steps, changed, setting=seen.setting, outputs=seen.outputs)
        if changed:
            raise Stop(f"{changed}. Put back the converter and its leads as they were, or begin a new run")

    def doubt(self, cause: str) -> None:
        """Note a failed proof. What the watch saw between two proofs counts as one."""
        self._note([self._session.step(PROOF)], cause)

    def _note(self, steps: Sequence[int], failed: str | None, **more: object) -> None:
        self._session.note(PROOF, steps=steps, since=self._since, failed=failed, **more)
        self._since, self.proved_at = None if failed else steps[-1], self._session.now()

    def _offsets(self, effort: int, mismatch: float) -> Seen:
        """The base, ac low, the base low, ac; and each source is set while the other is on.

        In that order, contacts that stay on one source show no answer to the other, and a reversed one to
        their own. Each answer is a source against itself, so ac need not be matched.
        """
        bench, session = self._bench, self._session
        offset = min(max(OFFSET * 2 ** (effort - 1), OFFSET, mismatch / 4), LARGEST_OFFSET)
        base, low = bench.base_in_hand, 1 - offset
        plan = [(base, 1.0), ("ac", low), (base, low), ("ac", 1.0)]
        bench.configure_meters(roughly=True)
        steps, settings = list[int](), list[float]()
        traces, dips = list[Trace](), list[Sequence[float]]()
        for (state, scale), then in zip(plan, [*plan[1:], None], strict=True):
            if not (bench.single_source or bench.is_connected(state)):
                bench.make_ready(state, scale)
            before = np.array(bench.read()) if steps else None
            steps.append(bench.apply(PROOF, state, scale))
            settings.append(bench.made(state))
            if before is not None:
                dips.append((1 - bench.read() / before).tolist())
            if then and not bench.single_source:
                bench.program(*then)
            traces.append(trace(session, bench.read, self._seconds * 2**effort, READINGS * 2**effort))
        if not bench.single_source:
            bench.make_ready(base)

        found = headings(traces, max(6.0 / 2**effort, 0.3))
        mismatch = max(abs(each.levels[3] / max(each.levels[0], 1e-15) - 1) for each in found)
        verdicts = [
            (f"{arm.standard} on {arm.voltmeter}", source, *_answer(each, settings, high, high ^ 2, mismatch))
            for arm, each in zip(bench.settings.arms, found, strict=True)
            for source, high in ((bench.point.base.source, 0), (bench.point.ac.source, 3))
        ]
        still = [(arm, source) for arm, source, answer, within in verdicts if answer + within < STILL]
        unclear = [
            (arm, source)
            for arm, source, answer, within in verdicts
            if not FOLLOWS[0] < answer - within <= answer + within < FOLLOWS[1]
        ]
        if not unclear:
            for watch, each, dip in zip(bench.watches, found, np.min(dips, axis=0).tolist(), strict=True):
                watch.expect(dip * (dip * each.levels[0] > 10 * each.noise), each.time_constant)
        failed = self._cause(still, offset) if still else _unclear(*unclear[0], offset) if unclear else None
        outputs = [float(each.levels[0]) for each in found]
        return Seen(steps, settings[0], outputs, failed, bool(still) or not unclear, float(mismatch))

    def _cause(self, still: Sequence[tuple[str, str]], offset: float) -> str:
        arms, sources = (list(dict.fromkeys(each)) for each in zip(*still, strict=True))
        suspects = "that voltmeter and its leads"
        if len(arms) == len(self._bench.watches):
            switch = self._bench.settings.switch
            suspects = f"the contacts of {switch}, and " * bool(switch) + "the sources and voltmeters"
        missed = f"a {offset:.1%} offset of {' or '.join(sources)}"
        return f"{' and '.join(arms)} did not follow {missed}; check {suspects}"

    def _changed(self, seen: Seen) -> str | None:
        """Against all that this measure has seen, before a resume too."""
        if not (earlier := self._earlier()):
            return None
        steps = np.log([seen.setting / setting for setting, _ in earlier])[:, None]
        changes = np.log(np.divide(seen.outputs, [outputs for _, outputs in earlier])) - _EXPONENT * steps
        beyond = (np.abs(changes) - _EXPONENT_WITHIN * np.abs(steps)).min(axis=0)
        for place, arm in enumerate(self._bench.settings.arms):
            if beyond[place] > SAME_WITHIN:
                return (
                    f"{arm.standard} gives {format_quantity(seen.outputs[place], 'V', 4)}, "
                    f"{math.expm1(changes[-1, place]):+.1%} from its earlier output in this run"
                )
        return None

    def _earlier(self) -> list[tuple[float, Sequence[float]]]:
        """Settings of the base, each with the outputs that it gave."""
        session, arms = self._session, self._bench.settings.arms
        if good := [note.data for note in session.notes(PROOF) if not note.data["failed"]]:
            return [(each["setting"], each["outputs"]) for each in good]
        # A release that made no proofs began this run.
        kept = [note.data["steps"] for note in session.notes("determination") if not note.data["rejected"]]
        if not kept:
            return []
        record = session.record(kept[-1][0])
        means = step_means(record, [arm.voltmeter for arm in arms], [arm.divider for arm in arms], None)
        row = next(row for row in np.subtract(kept[-1], means.first) if record.steps.state[row] != "ac")
        return [(float(means.settings[row]), means.outputs[row].tolist())]


def _answer(
    found: Heading, settings: Sequence[float], high: int, low: int, mismatch: float
) -> tuple[float, float]:
    """An output's relative change over its source's, and a bound of its error."""
    change = max(abs(float(found.levels[high])), 1e-15) * (1 - settings[low] / settings[high])
    if not change:  # the source's resolution is too coarse for this offset
        return math.nan, math.nan
    within = float(found.within[high] + found.within[low] + TAILS * mismatch * abs(found.levels[high]))
    return float(found.levels[high] - found.levels[low]) / change, within / abs(change)


def _unclear(arm: str, source: str, offset: float) -> str:
    return (
        f"{arm} gave no clear answer to a {offset:.1%} offset of {source}; check its leads, any filter, "
        "and the noise of the sources and voltmeters"
    )
