"""Commands whose answer the page waits for. Each has its own process, since a station may bring plug-ins."""

import json
import re
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ....config.errors import InputError, NullpointError
from .launches import errand, nullpoint

_LONGEST = 900.0  # s


def _finished(command: Sequence[str]) -> subprocess.CompletedProcess[str]:
    # In a group of its own, so that Ctrl-C at the console does not cut `safe` short.
    flags = 0
    if sys.platform == "win32":
        flags = subprocess.CREATE_NO_WINDOW | subprocess.CREATE_NEW_PROCESS_GROUP
    try:
        return subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            timeout=_LONGEST,
            start_new_session=True,
            creationflags=flags,
        )
    except subprocess.TimeoutExpired:
        raise NullpointError(f"it had not finished after {_LONGEST / 60:.0f} min, and was ended") from None


def said_by(*arguments: object) -> str:
    """All that a command prints. Raises with that, if it fails."""
    done = _finished(nullpoint("acq", *arguments))
    if done.returncode:
        text = f"{done.stdout}{done.stderr}".strip().removeprefix("error: ")
        raise (InputError if done.returncode == 2 else NullpointError)(text)
    return f"{done.stdout}{done.stderr}".strip()


def asked(order: Mapping[str, object]) -> dict[str, Any]:
    """An errand's answer, with what it printed meanwhile as `warnings`."""
    done = _finished(errand(order))
    *printed, answer = done.stdout.splitlines() or [""]
    if done.returncode:
        raise NullpointError(
            done.stderr.strip()[-4000:] or f"its process ended with status {done.returncode}"
        )
    lines = (line.removeprefix("warning: ") for line in (*printed, *done.stderr.splitlines()))
    return json.loads(answer) | {"warnings": [line for line in lines if line.strip()]}


class Written(NamedTuple):
    content: bytes
    warnings: list[str]


def written_by(ending: str, *arguments: object) -> Written:
    """The file that a command writes to the path after its last argument."""
    with tempfile.TemporaryDirectory(prefix="nullpoint-") as scratch:
        said = said_by(*arguments, path := Path(scratch, f"document.{ending}"))
        return Written(path.read_bytes(), re.findall(r"^warning: (.*)", said, re.MULTILINE))
