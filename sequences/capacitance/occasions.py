"""A capacitance measure's schedule, and what the operator reads off a frame before it begins."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

from ...config.capacitance.keys import CapacitanceKeys
from ...drivers.roles import Question
from ..session import Session

_FRAME = (
    Question("the temperature that its frame shows", "frame temperature", "°C", 0.0, 70.0),
    Question("the drift figure that its frame shows, in ppm", "frame drift", "1", -100.0, 100.0),
)


def occasions(
    settings: CapacitanceKeys, session: Session, points: Callable[[int], Sequence[str]]
) -> Iterator[int]:
    """Yields each occasion that has `points` to measure, at its time. Those begun before come at once."""
    read = {event.data["standard"] for event in session.notes("frame")}
    for name in settings.frame_readings:
        if name not in read:
            session.note("frame", standard=name, step=session.attempt(partial(_read_frame, session, name)))
    begun = [event.data for event in session.notes("occasion")]
    first, due = (begun[-1]["occasion"], begun[-1]["due"]) if begun else (0, session.now())
    for occasion in range(settings.occasions):
        if settings.schedule and occasion > first:
            # A late occasion moves those after it, so that a series never bunches up to catch up.
            due = max(due + settings.schedule.every, session.now())
        if not any(map(session.is_due, points(occasion))):
            continue
        if occasion > first:
            left = due - session.now() + settings.duration() - settings.time_of(occasion)
            session.progress(f"waiting for occasion {occasion + 1} of {settings.occasions}", left)
            session.wait(due - session.now())
        if occasion > first or not begun:
            session.note("occasion", occasion=occasion, due=due)
        yield occasion


def time_left(settings: CapacitanceKeys, occasion: int, done: float) -> float:
    """When the part `done` of an occasion is behind."""
    return settings.duration() - settings.time_of(occasion) - done * settings.occasion_time()


def _read_frame(session: Session, name: str, disturbed: bool) -> int:
    step = session.step("frame", name)
    for question in _FRAME:
        about = {"do": "read frame", "standard": name, "quantity": question.quantity}
        session.operator.enquire(question._replace(text=f"For {name}, type {question.text}."), about)
    return step
