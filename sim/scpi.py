"""SCPI's grammar for simulated instruments: long and short headers, compound messages, the error queue."""

import math
import re
from collections import deque
from collections.abc import Callable
from functools import cache
from typing import Any, ClassVar, NamedTuple, TypeVar

from .bench import Bench
from .instrument import Instrument

F = TypeVar("F", bound=Callable[..., Any])

_TEXTS = {
    -104: "Data type error",
    -108: "Parameter not allowed",
    -109: "Missing parameter",
    -113: "Undefined header",
    -211: "Trigger ignored",
    -213: "Init ignored",
    -214: "Trigger deadlock",
    -221: "Settings conflict",
    -222: "Data out of range",
    -224: "Illegal parameter value",
    -230: "Data corrupt or stale",
    -350: "Queue overflow",
    -410: "Query INTERRUPTED",
}


class ScpiError(Exception):
    def __init__(self, code: int, text: str | None = None) -> None:
        self.code, self.text = code, text or _TEXTS[code]


class Later(NamedTuple):
    """A handler's reply that is not ready yet."""

    at: float
    text: Callable[[], str]


def handles(*headers: str) -> Callable[[F], F]:
    """Marks a method as the handler of headers written as manuals do: "[SENSe:]VOLTage[:DC]:RANGe?".

    It is called with each suffix (#, <n> or [1|2]) as an integer, 1 if left out, then each parameter as
    text. What it returns, text or a Later, is the reply. Raises ValueError for a header that it cannot read.
    """
    for header in headers:
        _pattern(header)

    def mark(method: F) -> F:
        method.__dict__["headers"] = headers
        return method

    return mark


def number(text: str, least: float = -math.inf, most: float = math.inf) -> float:
    if not re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", text):
        raise ScpiError(-104)
    if not least <= float(text) <= most:
        raise ScpiError(-222)
    return float(text)


def keyword(text: str, *choices: str) -> str:
    """The short form of the choice, such as "IMMediate", that `text` spells."""
    for choice in choices:
        short = re.sub("[a-z]", "", choice)
        if text.strip("'\"").upper() in (short, choice.upper()):
            return short
    raise ScpiError(-224)


def boolean(text: str) -> bool:
    return keyword(text, "ON", "OFF", "1", "0") in ("ON", "1")


def _pattern(written: str) -> re.Pattern[str]:
    def spell(found: re.Match[str]) -> str:
        if found[1]:
            return f"{found[1]}(?:{found[2].upper()})?"
        return {"[": "(?:", "]": ")?", "#": r"(\d*)"}.get(found[0], re.escape(found[0].upper()))

    header = written.strip().partition(" ")[0]  # a manual's parameters say nothing of the header
    header = re.sub(r"\[<\w+>\]|<\w+>|\[n\]|[\[{]\d+(?:\|\d+)+[\]}]", "#", header)
    while ":]" in header or ":[" in header:  # each colon goes with the word after it
        header = header.replace(":]", "]:").replace(":[", "[:")
    depths = [header[:n].count("[") - header[:n].count("]") for n in range(len(header) + 1)]
    if not header or re.search(r"[<>{}|]|::|:$", header) or min(depths) < 0 or depths[-1]:
        raise ValueError(f'@handles cannot read "{written}"; write it like "[SENSe:]VOLTage[:DC]:RANGe?"')
    rooted = re.sub(r"^(\[*):?(?=[A-Za-z])", r"\1:", header)
    return re.compile(re.sub(r"([A-Z]+)([a-z]*)|.", spell, rooted))


@cache
def _handlers(kind: type) -> list[tuple[re.Pattern[str], str]]:
    marked = [(name, member) for base in kind.__mro__ for name, member in vars(base).items()]
    return [(_pattern(header), name) for name, member in marked for header in getattr(member, "headers", ())]


@cache
def _lookup(kind: type, header: str) -> tuple[Callable[..., Any], tuple[int, ...]] | None:
    for pattern, name in _handlers(kind):
        if found := pattern.fullmatch(header):
            return getattr(kind, name), tuple(int(suffix or 1) for suffix in found.groups())
    return None


class ScpiInstrument(Instrument):
    no_error: ClassVar[str] = '+0,"No error"'
    queue_length: ClassVar[int] = 20

    def __init__(self, name: str, bench: Bench) -> None:
        super().__init__(name, bench)
        self.errors: deque[ScpiError] = deque()
        self.reset()

    def identity(self) -> str:
        raise NotImplementedError

    def reset(self) -> None:
        """The state at power-on, and after *RST."""

    def queue(self, error: ScpiError) -> None:
        if len(self.errors) < self.queue_length:
            self.errors.append(error)
        else:
            self.errors[-1] = ScpiError(-350)

    def execute(self, message: str) -> None:
        path, answers = "", list[Later]()
        for command in filter(None, (part.strip() for part in message.split(";"))):
            header, _, rest = command.partition(" ")
            header = header.upper()
            if not header.startswith("*"):
                header = header if header.startswith(":") else f"{path}:{header}"
                path = header.rpartition(":")[0]
            try:
                answer = self.dispatch(header, rest.strip())
            except ScpiError as error:
                self.queue(error)
                break
            if answer is not None:
                answers.append(Later(-math.inf, answer.__str__) if isinstance(answer, str) else answer)
        if answers:
            self.reply(lambda: ";".join(a.text() for a in answers), max(a.at for a in answers))

    def dispatch(self, header: str, rest: str) -> str | Later | None:
        found = _lookup(type(self), header)
        if found is None:
            raise ScpiError(-113)
        handler, suffixes = found
        # A channel list keeps its commas.
        parameters = [part.strip() for part in re.split(r",(?![^(]*\))", rest)] if rest else []
        most = handler.__code__.co_argcount - 1 - len(suffixes)
        if not most - len(handler.__defaults__ or ()) <= len(parameters) <= most:
            raise ScpiError(-108 if len(parameters) > most else -109)
        return handler(self, *suffixes, *parameters)

    @handles("*IDN?")
    def _identify(self) -> str:
        return self.identity()

    @handles("*RST")
    def _reset(self) -> None:
        self.reset()

    @handles("*CLS")
    def _clear_status(self) -> None:
        self.errors.clear()

    @handles("*OPC?")
    def operation_complete(self) -> str | Later:
        return "1"

    @handles("SYSTem:ERRor[:NEXT]?")
    def _next_error(self) -> str:
        if not self.errors:
            return self.no_error
        error = self.errors.popleft()
        return f'{error.code:+d},"{error.text}"'
