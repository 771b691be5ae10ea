"""A wait for the operator: a state that others can see, and a prompt that they can answer."""

import json
import math
import threading
import time
from collections.abc import Callable, Generator
from contextlib import ExitStack, contextmanager
from typing import NamedTuple

from ....analysis.point_states import HELD, WAITING
from ....config.errors import InputError
from ....drivers.base import Driver, Link
from ....drivers.faults import LinkError, LinkTimeout
from ....drivers.instruments.operator_console import NoAnswer, NoKeyboard, OperatorConsole
from ...terminal import duration_text, say
from ..logbook import Logbook

_SLICE = 0.1  # s
_AT_THE_BENCH = 600.0  # s for which whoever last answered is taken to be still there
_OVERDUE = 120.0  # s after which they are told all the same


class Prompt(NamedTuple):
    number: int  # no other prompt of the archive has it
    kind: str  # "instruct", which takes an empty answer, or "enquire"
    text: str
    unit: str = ""


def takes_prompts(driver: type[Driver]) -> bool:
    """Whether its link carries the operator's prompts."""
    return driver.by_hand or issubclass(driver, OperatorConsole)


class Prompts:
    """Until `open` and after `close`, a prompt is only put to the console."""

    def __init__(self) -> None:
        self.pending: Prompt | None = None
        self._answer: tuple[Prompt, str] | None = None
        self._log: Logbook | None = None
        self._meanwhile: Callable[[], None] = lambda: None
        self._answered = -math.inf

    def open(self, log: Logbook, meanwhile: Callable[[], None]) -> None:
        self._log, self._meanwhile = log, meanwhile

    def close(self) -> None:
        self._log, self._meanwhile = None, lambda: None

    @property
    def is_open(self) -> bool:
        """Whether an answer can come from another process."""
        return bool(self._log and self._log.journal.archive)

    @contextmanager
    def waiting(self, kind: str, text: str, unit: str = "") -> Generator[None]:
        if (log := self._log) is None:
            yield
            return
        prompt = Prompt(log.journal.count(HELD) + 1, kind, text, unit)
        # Somebody who sets dials for an hour needs no message for each.
        later = threading.Timer(_OVERDUE, log.herald.tell, (WAITING, text))
        later.daemon = True
        try:
            self.pending = prompt
            log.hold(WAITING, text, prompt=prompt._asdict())
            if log.now() - self._answered > _AT_THE_BENCH:
                log.herald.tell(WAITING, text)
            elif log.herald.notice.command:
                later.start()
            with log.lifeline.expecting(math.inf):
                yield
            self._answered = log.now()
        finally:
            later.cancel()
            self.pending = None
            log.release(WAITING)

    def offer(self, answer: str, number: int | None) -> Prompt:
        """From any thread. Raises InputError."""
        prompt = self.pending
        if prompt is None or (self._answer and self._answer[0] == prompt):
            raise InputError("the run is not waiting for an answer")
        if number not in (None, prompt.number):
            raise InputError(
                f"prompt {number} is over; the run is now at prompt {prompt.number}: {prompt.text}"
            )
        if prompt.kind not in ("instruct", "enquire"):
            raise InputError("this station's operator is a plug-in, which takes its answers in its own way")
        self._answer = prompt, answer
        return prompt

    def offered(self) -> str | None:
        """The answer from another process, once there is one."""
        answer = self._answer
        self._meanwhile()  # which archives it
        return answer[1] if answer and answer[0] == self.pending else None


class PromptLink:
    """Around the link of an operator, or of an instrument that the operator works."""

    def __init__(self, link: Link, prompts: Prompts, real: bool) -> None:
        self._link, self._prompts, self._real = link, prompts, real
        self._asked: int | None = None
        self._deaf = False  # there is no console
        self._waiting = ExitStack()

    def write(self, data: bytes) -> None:
        self._waiting.close()
        request, self._deaf = json.loads(data), False
        try:
            self._link.write(data)
        except NoKeyboard as error:
            self._go_deaf(error)
        self._asked = request["id"]
        self._waiting.enter_context(self._prompts.waiting(request["kind"], request["text"], request["unit"]))

    def read(self, end: bytes, timeout: float) -> bytes:
        if self._asked is None:
            return self._link.read(end, timeout)
        with self._waiting.pop_all():
            return self._either(end, timeout) if self._real else self._link.read(end, timeout)

    def _either(self, end: bytes, timeout: float) -> bytes:
        deadline = time.monotonic() + timeout
        while (answer := self._prompts.offered()) is None:
            if time.monotonic() > deadline:
                raise LinkError(
                    f"nobody answered in {duration_text(timeout)}; "
                    "the operator's `patience` in the station sets that limit"
                )
            try:
                if not self._deaf:
                    return self._link.read(end, _SLICE)
                time.sleep(_SLICE)
            except NoKeyboard as error:
                self._go_deaf(error)
            except (NoAnswer, LinkTimeout):
                continue
        self._link.reset()  # it stops listening at the keyboard
        say(f"\nAnswered through nullpoint control: {answer or 'done'}")
        return json.dumps({"id": self._asked, "answer": answer}).encode("ascii") + end

    def _go_deaf(self, error: NoKeyboard) -> None:
        if not self._prompts.is_open:
            raise error
        self._deaf = True
        say("\nThis run has no keyboard, so it waits for: nullpoint control FILE.h5 answer")

    def reset(self) -> None:
        self._asked = None
        self._waiting.close()
        self._link.reset()

    def close(self) -> None:
        self._asked = None
        self._link.close()
