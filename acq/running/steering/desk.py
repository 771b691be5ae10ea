"""Where a run takes the orders of `nullpoint control`.

A thread accepts or refuses each at once. The run archives and obeys it wherever it next looks up.
"""

import threading
from collections import deque
from collections.abc import Callable
from functools import partial

from ....analysis.point_states import PAUSED
from ....config.errors import InputError
from ...control.mailbox import Mailbox, Order, Reply
from ..logbook import Logbook
from ..points import Points
from .prompts import Prompts

_LOOK = 0.05  # s


class Desk:
    def __init__(self, log: Logbook, points: Points, prompts: Prompts) -> None:
        self._log, self._points, self._prompts = log, points, prompts
        self.paused = False  # as the run has heard it
        self._to_pause = False  # as the latest order has it
        self._accepted: deque[tuple[Order, str, Callable[[], None]]] = deque()
        self._turn = threading.RLock()
        self._closed = threading.Event()
        self._clerk: threading.Thread | None = None

    def open(self) -> None:
        self._prompts.open(self._log, self.attend)
        if archive := self._log.journal.archive:
            (mailbox := Mailbox(archive.resolve())).clear()
            self._clerk = threading.Thread(target=self._serve, args=(mailbox,), name="desk", daemon=True)
            self._clerk.start()

    def close(self) -> None:
        with self._turn:
            self._closed.set()
        self._prompts.close()

    def close_if_idle(self) -> bool:
        """At the campaign's end, so that no order is accepted and then dropped."""
        with self._turn:
            if not self._accepted:
                self.close()
            return not self._accepted

    def _serve(self, mailbox: Mailbox) -> None:
        archive = self._log.journal.archive
        while not self._closed.wait(_LOOK):
            if (moved := self._log.journal.archive) and moved != archive:
                archive, mailbox = moved, Mailbox(moved)
            for name, order in mailbox.collect():
                try:
                    reply = Reply(True, self.take(order))
                except InputError as error:
                    reply = Reply(False, str(error))
                mailbox.reply(name, reply)

    def take(self, order: Order) -> str:
        """From any thread. Gives what will be done, or raises InputError."""
        by = order.signature
        with self._turn:
            if self._closed.is_set():
                raise InputError("the run is ending")
            if order.act == "stop":
                self._log.lifeline.stop(by)
                return f"stopped by {by}"
            what, action = self._plan(order, f"by {by}")
            self._accepted.append((order, f"{what} by {by}", action))
        return what

    def _plan(self, order: Order, by: str) -> tuple[str, Callable[[], None]]:
        points, subject = self._points, order.subject
        if order.act == "answer":
            prompt = self._prompts.offer(subject or "", order.prompt)
            return f'"{prompt.text}" was answered with "{subject or "done"}"', lambda: None
        if order.act == "skip":
            point = points.to_skip(subject)
            return f"the point {points.ledger.title(point)} is skipped", partial(points.skip, point, by)
        if order.act == "redo":
            point = points.to_redo(subject or "")
            what = f"the point {points.ledger.title(point)} is to be measured again"
            return what, partial(points.redo, point, by)
        pause = order.act == "pause"
        if pause == self._to_pause:
            prompt = self._prompts.pending
            mend = f", but waits for `nullpoint control FILE.h5 answer` to: {prompt.text}" if prompt else ""
            raise InputError("the run is paused already" if pause else f"the run is not paused{mend}")
        self._to_pause = pause
        return f"the run is {'paused' if pause else 'continued'}", partial(self._set_pause, pause, by)

    def _set_pause(self, pause: bool, by: str) -> None:
        self.paused = pause
        if pause:
            self._log.hold(PAUSED, f"{by}. To go on: nullpoint control FILE.h5 continue")
        else:
            self._log.release(PAUSED)

    def attend(self) -> None:
        """In the run's own thread. Raises if the point in hand is to be left."""
        if self._accepted or self._prompts.pending:
            with self._turn:
                while self._accepted:
                    order, text, action = self._accepted.popleft()
                    self._archive(order, text)
                    action()
        self._points.check()

    def file_the_rest(self) -> None:
        """Once the bench is safe."""
        for order, text, _ in self._accepted:
            self._archive(order, f"not carried out, since the run ended: {text}")
        if by := self._log.lifeline.stopped_by:
            self._log.note("control", act="stop", text=f"stopped by {by}")
        if self._clerk:
            self._clerk.join(2.0)  # for its last reply

    def _archive(self, order: Order, text: str) -> None:
        self._log.note("control", act=order.act, user=order.user, reason=order.reason, text=text)
        if order.act != "answer":
            self._log.listener.tell(text)
