"""The command that a campaign names, to tell its laboratory that it has ended, or needs somebody."""

import os
import subprocess
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from ..planning.plan import Plan

_LONGEST = 60.0  # s


class Notice(NamedTuple):
    """Plain values, so that the guard can be handed one."""

    command: list[str]
    folder: str
    title: str
    archive: str
    simulated: bool

    @classmethod
    def of(cls, plan: "Plan", archive: Path | None, simulated: bool, folder: Path = Path()) -> "Notice":
        campaign, place = plan.setup.campaign, str(archive.absolute()) if archive else ""
        return cls(
            campaign.notify or [],
            str((folder / plan.path.parent).absolute()),
            campaign.title,
            place,
            simulated,
        )

    def send(self, status: str, message: str) -> str | None:
        """Gives a warning if it failed. No shell is used, and the facts go in the environment, as text."""
        if not self.command:
            return None
        facts = {"STATUS": status, "MESSAGE": message[:4000], "TITLE": self.title, "ARCHIVE": self.archive}
        facts["SIMULATED"] = str(int(self.simulated))
        environment = os.environ | {f"NULLPOINT_{key}": text.replace("\0", "") for key, text in facts.items()}
        program, *arguments = self.command
        if (beside := Path(self.folder, program)).is_file():
            program = str(beside)
        try:
            # Its output must not mix with the JSON on standard output.
            done = subprocess.run(
                [program, *arguments],
                cwd=self.folder if Path(self.folder).is_dir() else None,
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                timeout=_LONGEST,
            )
        except (OSError, ValueError, subprocess.TimeoutExpired) as error:
            return f"the `notify` command failed: {error}"
        return f"the `notify` command ended with status {done.returncode}" if done.returncode else None


class Herald:
    """Sends a run's notices in order, and never holds the run up."""

    def __init__(self, notice: Notice | None = None, warn: Callable[[str], None] = lambda text: None) -> None:
        self.notice, self._warn = notice or Notice([], "", "", "", False), warn
        self._sender = ThreadPoolExecutor(1, "notify")

    def tell(self, status: str, message: str) -> None:
        def send(notice: Notice) -> None:
            if problem := notice.send(status, message):
                self._warn(problem)

        if self.notice.command:
            with suppress(RuntimeError):  # the run has ended meanwhile
                self._sender.submit(send, self.notice)

    def finish(self) -> None:
        self._sender.shutdown()
