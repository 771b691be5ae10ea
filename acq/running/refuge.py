"""When the archive's folder vanishes, the run goes on in another, from the journal that is still open."""

import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from ...config.errors import NullpointError
from ..safety.notify import Notice
from ..storage.journal_files import refuges
from .logbook import Logbook


class Refuge:
    def __init__(self, log: Logbook, redirect: Callable[[Notice], None]) -> None:
        self._log, self._redirect, self._asked_for = log, redirect, log.journal.archive
        self._homeless = False

    @property
    def news(self) -> str:
        """Empty while the archive is where it was asked for."""
        archive = self._log.journal.archive
        if self._homeless:
            return f"the files of {archive} have vanished, and no folder can be written: NO READING IS KEPT"
        if archive == self._asked_for:
            return ""
        return f"the files of {self._asked_for} have vanished; every reading is now in {archive}"

    def seek(self, ending: bool = False) -> None:
        """If need be. A share, whose journal is on this computer, has until the end to come back."""
        log, journal = self._log, self._log.journal
        if not (archive := journal.archive):
            return
        gone = ending and not os.path.isdir(archive.parent)  # noqa: PTH112 - this one never raises
        if not (gone or journal.is_lost):
            return
        before = self.news
        with log.interrupts, log.lifeline.expecting(120.0):
            for place in refuges(archive, Path(log.herald.notice.folder)):
                with suppress(NullpointError):
                    journal.move(place)
                    break
            self._homeless = journal.is_lost
            log.herald.notice = log.herald.notice._replace(archive=str(journal.archive))
        self._redirect(log.herald.notice)
        if self.news != before:
            log.listener.warn(self.news)
            if not ending:
                log.herald.tell("moved", self.news)
                log.note("warning", text=self.news)
