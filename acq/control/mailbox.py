"""Orders to a run, and its replies, as small files beside its archive.

So the system itself decides who may control a run: whoever may write its folder.
"""

import json
import os
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from ...config.errors import InputError, NullpointError
from .halt import discard, put

ACTS = ("pause", "continue", "skip", "redo", "stop", "answer")
LONGEST_TEXT = 1000  # characters
_LARGEST = 50_000  # bytes
_LOOK = 0.02  # s


class Order(NamedTuple):
    act: str
    subject: str | None = None  # the point, or the answer
    reason: str = ""
    user: str = ""
    prompt: int | None = None  # the number of the prompt that an answer is meant for

    @property
    def signature(self) -> str:
        return f"user {self.user}" + (f": {self.reason}" if self.reason else "")


class Reply(NamedTuple):
    accepted: bool
    text: str


class Mailbox:
    def __init__(self, archive: Path) -> None:
        self.archive = archive
        # A stop never waits behind another order.
        self._stop, self._other = (archive.with_name(f"{archive.name}.{end}") for end in ("stop", "control"))
        self._seen: dict[Path, str] = {}

    def send(self, order: Order, within: float) -> Reply | None:
        """None if the run did not take it in time. The order is then withdrawn."""
        slot, name = self._stop if order.act == "stop" else self._other, os.urandom(4).hex()
        deadline = time.monotonic() + within
        try:
            while not _post(slot, json.dumps({"name": name, **order._asdict()})):
                if time.monotonic() > deadline:
                    return None
                time.sleep(_LOOK)
        except PermissionError:
            raise InputError(
                f"{self.archive}: only an account that may write {self.archive.parent} can control this run"
            ) from None
        except OSError as error:
            raise NullpointError(
                f"{slot} cannot be written ({error.strerror}); nullpoint safe STATION --force ends a run"
            ) from error
        try:
            while time.monotonic() < deadline:
                with suppress(OSError, ValueError, TypeError):
                    return Reply(*json.loads(self._reply(name).read_bytes()))
                time.sleep(_LOOK)
            return None
        finally:
            discard(self._reply(name))
            if (found := _read(slot)) and found[0] == name:
                discard(slot)

    def clear(self) -> None:
        """What was meant for an earlier process must not steer this one."""
        for _ in self.collect():
            pass
        discard(self._stop)
        discard(self._other)

    def collect(self) -> Iterator[tuple[str, Order]]:
        """Each new order once, with the name to reply to."""
        for slot in (self._stop, self._other):
            if found := _read(slot):
                # In a folder with the sticky bit, only the sender can take its order away.
                if self._seen.get(slot) != found[0]:
                    self._seen[slot] = found[0]
                    discard(slot)
                    yield found
            else:
                with suppress(OSError):
                    if time.time() - slot.stat().st_mtime > 5:  # its sender died while writing
                        discard(slot)

    def reply(self, name: str, reply: Reply) -> None:
        with suppress(OSError):  # the order stands all the same
            put(self._reply(name), json.dumps(reply))

    def _reply(self, name: str) -> Path:
        return self.archive.with_name(f"{self.archive.name}.{name}")


def _post(slot: Path, text: str, tries: int = 5) -> bool:
    try:
        with slot.open("x", encoding="ascii") as file:
            file.write(text)
    except FileExistsError:
        return False
    except PermissionError:  # which Windows also says of a file that is just being removed
        if tries == 1:
            raise
        time.sleep(_LOOK)
        return _post(slot, text, tries - 1)
    with suppress(OSError):
        slot.chmod(0o644)
    return True


def _read(slot: Path) -> tuple[str, Order] | None:
    try:
        if not slot.is_file() or slot.stat().st_size > _LARGEST:
            return None
        fields = json.loads(slot.read_bytes())
        name = bytes.fromhex(fields.pop("name")).hex()
        order = Order(**fields)
    except (OSError, ValueError, TypeError, KeyError, AttributeError):
        return None
    kinds = (str, str | None, str, str, int | None)
    return (name, order) if order.act in ACTS and all(map(isinstance, order, kinds)) else None
