"""What the bench's proofs vouch for. Whatever was noted since the last good one gives no result.

A note of the kind "proof" has its `steps`, the cause if it `failed`, and `since`: the step after which it
vouches for everything, or None if a failure or an interruption came before it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from ...config.quantities import format_quantity
from ..records import Event, Record

PROOF = "proof"
_NEVER_CAME = "the run stopped before the bench was proved again"


class Proofs:
    """Those of one measure. Before the first, a release that made none was measuring, and is believed."""

    def __init__(self, notes: Sequence[Event], running: bool) -> None:
        self._notes, self._running = notes, running

    def _next(self, note: Event) -> Event | None:
        return next((each for each in self._notes if each.data["steps"][0] > note.step), None)

    def _applies(self, note: Event) -> bool:
        return bool(self._notes) and note.kind != PROOF and note.step > self._notes[0].step

    def doubt(self, note: Event) -> str | None:
        """Why a note does not count. While the run goes on, one that awaits its proof does."""
        if not self._applies(note):
            return None
        if (proof := self._next(note)) is None:
            return None if self._running else _NEVER_CAME
        if failed := proof.data["failed"]:
            return f"the bench failed its proof: {failed}"
        since = proof.data["since"]
        return None if since is not None and since <= note.step else _NEVER_CAME

    def standing(self, determinations: Sequence[Event]) -> str:
        """Of a result from these: "passed", "pending", or "none" if an older release measured any."""
        if not all(map(self._applies, determinations)):
            return "none"
        return "passed" if all(map(self._next, determinations)) else "pending"

    def applied_to(self, record: Record, index: int) -> Record:
        """With doubtful determinations rejected, and without all else that was learnt beside them."""
        events: list[Event] = []
        for event in record.events:
            if event.measure != index or not (doubt := self.doubt(event)):
                events.append(event)
            elif event.kind == "determination":
                events.append(
                    event._replace(data={**event.data, "rejected": event.data["rejected"] or doubt})
                )
        return replace(record, events=events)

    def warnings(self, determinations: Sequence[Event]) -> Iterator[str]:
        lost: dict[tuple[float, str], int] = {}
        ends = {note.data["frequency"]: note for note in determinations}
        for note in determinations:
            frequency = note.data["frequency"]
            # What an interruption lost is no news once it has been measured again.
            made_up = (doubt := self.doubt(note)) == _NEVER_CAME and not self.doubt(ends[frequency])
            if doubt and not note.data["rejected"] and not made_up:
                lost[frequency, doubt] = lost.get((frequency, doubt), 0) + 1
        for (frequency, doubt), count in lost.items():
            what = "1 determination gives" if count == 1 else f"{count} determinations give"
            yield f"{format_quantity(frequency, 'Hz')}: {what} no result, since {doubt}"
