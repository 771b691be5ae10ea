"""A person as an instrument: asked to move a cable, set dials or type a reading.

Each exchange is one JSON line out, {"id", "kind", "text", "unit", "about"}, and one back, {"id", "answer"}.
"""

import json
import queue
import sys
import threading
import time
from collections.abc import Mapping
from typing import Annotated, Any, TextIO

from pydantic import Field

from ...config.instruments import InstrumentSettings
from ...config.quantities import Seconds, format_quantity, parse_quantity
from ..base import Driver, Identity
from ..faults import BadReply, InstrumentFault, LinkError, LinkTimeout
from ..roles import Operator, Question, Reading

_TRIES = 20  # a stuck key or a piped file must not be asked for ever
_DONE = ("", "y", "yes", "ok", "done")


class OperatorSettings(InstrumentSettings):
    # How long one answer may take. The default spans a weekend.
    patience: Annotated[Seconds, Field(gt=0, le=30 * 86400)] = 72 * 3600.0


class OperatorConsole(Driver, Operator):
    model = "operator"
    evidence = "a person at the console; no instrument commands"
    cannot = frozenset({"identity", "readback", "errors"})
    Settings = OperatorSettings
    needs_address = False
    settings: OperatorSettings  # pyright: ignore[reportIncompatibleVariableOverride]
    _asked = 0

    def identify(self) -> Identity:
        return Identity("")

    def instruct(self, text: str, about: Mapping[str, object]) -> None:
        prompt, answer = text, ""
        for _ in range(_TRIES):
            answer = self._put("instruct", prompt, "", about)
            if answer.strip().casefold() in _DONE:
                return
            prompt = f"Only Enter alone means that it is done; Ctrl-C stops the run. {text}"
        raise InstrumentFault(self.name, f'"{text}" was not confirmed in {_TRIES} answers', answer)

    def enquire(self, question: Question, about: Mapping[str, object]) -> Reading:
        unit = "" if question.unit == "1" else question.unit
        prompt, answer, cause = question.text, "", ""
        for _ in range(_TRIES):
            answer = self._put("enquire", prompt, unit, about)
            try:
                value = parse_quantity(answer, unit)
            except ValueError as error:
                cause = str(error)
            else:
                if question.least <= value <= question.most:
                    return Reading(value, answer, question.quantity, question.unit)
                limits = f"{_shown(question.least, unit)} to {_shown(question.most, unit)}"
                cause = f'"{answer.strip()}" is outside {limits}'
            prompt = f"Not accepted: {cause}. {question.text}"
        raise BadReply(self.name, f"no usable answer in {_TRIES} tries; the last time, {cause}", answer)

    def _put(self, kind: str, text: str, unit: str, about: Mapping[str, object]) -> str:
        self._asked += 1
        request = {"id": self._asked, "kind": kind, "text": text, "unit": unit, "about": dict(about)}
        self.send(json.dumps(request))
        while True:
            line = self.receive(self.settings.patience)
            try:
                reply: Any = json.loads(line)
                number, answer = reply["id"], reply["answer"]
            except (ValueError, TypeError, KeyError):
                number = answer = None
            if not (isinstance(number, int) and isinstance(answer, str) and number <= self._asked):
                raise BadReply(self.name, f"{line[:80]!r} is not an operator's answer", line)
            if number == self._asked:  # a lower number is a late answer to an abandoned question
                return answer


def _shown(value: float, unit: str) -> str:
    return format_quantity(value, unit) if unit in ("V", "A", "Ω", "F", "Hz") else f"{value:g} {unit}".strip()


class NoAnswer(LinkError):
    """Nobody has typed one yet. The question stays open."""


class NoKeyboard(LinkError):
    """There is no console to ask at."""


def _is_console() -> bool:
    """To Windows the null device is a terminal too."""
    return type(getattr(getattr(sys.stdin, "buffer", None), "raw", None)).__name__ == "_WindowsConsoleIO"


class ConsoleLink:
    """Prompts on standard error, so that standard output stays free for results, and reads standard input."""

    def __init__(self, keyboard: TextIO | None = None, screen: TextIO | None = None) -> None:
        self._keyboard, self._screen = keyboard, screen
        self._lines: queue.SimpleQueue[str | Exception] = queue.SimpleQueue()
        self._reading = False  # a thread is waiting for a line, or has one that is not yet collected
        self._open_question: int | None = None

    def write(self, data: bytes) -> None:
        request = json.loads(data)
        self._forget_typing()
        if request["kind"] == "instruct":
            hint = "Press Enter when it is done"
        elif request["unit"]:
            hint = f"Type the value with its unit ({request['unit'].replace('Ω', 'ohm')})"
        else:
            hint = "Type the number"
        screen = self._screen or sys.stderr
        encoding = screen.encoding or "utf-8"
        try:
            screen.write(f"\n{request['text']}\n{hint}: ".encode(encoding, "replace").decode(encoding))
            screen.flush()
        except (OSError, ValueError) as error:
            raise NoKeyboard(f"the console cannot be written to ({error})") from error
        self._open_question = request["id"]

    def read(self, end: bytes, timeout: float) -> bytes:
        if self._open_question is None:
            raise LinkTimeout
        if not self._reading:
            # Windows cannot wait on a console with a time limit, so a thread does the waiting.
            self._reading = True
            threading.Thread(target=self._read_line, name="operator", daemon=True).start()
        deadline = time.monotonic() + timeout
        while True:
            try:
                line = self._lines.get(timeout=min(0.2, timeout))  # short waits let Ctrl-C through
                break
            except queue.Empty:
                if time.monotonic() >= deadline:
                    raise NoAnswer(
                        f"nobody answered at the console in {timeout / 3600:.3g} h; "
                        "the operator's `patience` in the station sets that limit"
                    ) from None
        self._reading = False
        if isinstance(line, Exception) or not line:
            cause = f"cannot be read ({line})" if line else "is closed"
            raise NoKeyboard(f"standard input {cause}, so nobody can answer; run this from a console")
        number, self._open_question = self._open_question, None
        return json.dumps({"id": number, "answer": line.rstrip("\r\n")}).encode("ascii") + end

    def reset(self) -> None:
        self._open_question = None
        if sys.platform == "win32" and self._reading and self._keyboard is None:
            import ctypes

            # There a thread that blocks on standard input stalls the loading of libraries, such as SciPy's.
            kernel = ctypes.WinDLL("kernel32")
            kernel.GetStdHandle.restype = ctypes.c_void_p
            kernel.CancelIoEx(ctypes.c_void_p(kernel.GetStdHandle(-10)), None)

    def close(self) -> None:
        self.reset()

    def _read_line(self) -> None:
        try:
            if sys.platform == "win32" and self._keyboard is None and _is_console():
                import msvcrt

                # A console's read cannot be cancelled, so it begins only once somebody types.
                while not msvcrt.kbhit():
                    time.sleep(0.05)
            self._lines.put((self._keyboard or sys.stdin).readline())
        except Exception as error:  # also when there is no standard input at all
            self._lines.put(error)

    def _forget_typing(self) -> None:
        """An Enter pressed before the prompt must not confirm work that nobody has done."""
        if not self._lines.empty():
            self._lines.get()
            self._reading = False
        keyboard = self._keyboard or sys.stdin
        if not keyboard or keyboard.closed or not keyboard.isatty():
            return
        if sys.platform == "win32":
            import msvcrt

            while not self._reading and msvcrt.kbhit():
                msvcrt.getwch()
        else:
            import contextlib
            import termios

            with contextlib.suppress(termios.error):  # a terminal that has hung up fails at the read
                termios.tcflush(keyboard, termios.TCIFLUSH)
