"""What every driver shares: one link, whole exchanges on it, and distrust after a fault."""

import re
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import ClassVar, NamedTuple, Protocol

from ..config.instruments import InstrumentSettings
from .faults import BadReply, InstrumentFault, LinkError, LinkFault, LinkTimeout
from .roles import ROLES

NUMBER = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]{1,3})?"


class Clock(Protocol):
    """Real or virtual. Drivers and sequences wait on it, never on `time`."""

    def now(self) -> float:
        """Monotonic seconds."""
        ...

    def utc(self) -> float: ...

    def sleep(self, seconds: float) -> None: ...


class Link(Protocol):
    """Bytes to and from one instrument. It opens on first use. Every failure is a LinkError."""

    def write(self, data: bytes) -> None: ...

    def read(self, end: bytes, timeout: float) -> bytes:
        """Up to and including `end`. Raises LinkTimeout."""
        ...

    def reset(self) -> None:
        """Reconnect or clear the device, and drop what has arrived. A late reply may still follow."""
        ...

    def close(self) -> None: ...


class Identity(NamedTuple):
    text: str  # as the instrument gave it; empty if it cannot be asked
    serial: str | None = None  # None if the instrument cannot tell itself from another of its model


def _spellings(reply: str) -> Iterator[str]:
    """As it came, and then ever plainer. Nothing is added, so a lost sign or digit is still missed."""
    yield reply
    yield (text := "".join(field.strip(" \t") for field in re.split("([,;])", reply)))
    yield (text := text.removesuffix(";"))
    yield (text := re.sub(r"(?<![^,;])\+(?=[0-9])", "", text))
    # A whole number, padded with zeros. "00" is more likely a reply that has come twice.
    yield re.sub(r"(?<![^,;])0+(?=[1-9][0-9]*(?![^,;]))|^00+(?=0$)", "", text)


class Driver(ABC):
    """Building one talks to nothing. The runner calls `resynchronise`, `identify` and `prepare`, in turn."""

    model: ClassVar[str]
    also: ClassVar[tuple[str, ...]] = ()  # other names that a station may give
    evidence: ClassVar[str] = "not stated"  # how well its commands are confirmed
    # What the instrument cannot do, of "identity", "readback", "errors" and "limit": reported as unconfirmed.
    cannot: ClassVar[frozenset[str]] = frozenset()
    Settings: ClassVar[type[InstrumentSettings]] = InstrumentSettings
    needs_address: ClassVar[bool] = True
    by_hand: ClassVar[bool] = False  # the operator works it, so its link is the operator's
    framing: ClassVar[Mapping[str, int | str]] = {}  # factory serial settings, where not 9600 8N1, no flow
    command_end = "\n"
    reply_end = "\n"

    def __init__(self, name: str, settings: InstrumentSettings, link: Link, clock: Clock) -> None:
        self.name, self.settings, self.link, self.clock = name, settings, link, clock
        self.trusted = True
        self._exchange = threading.RLock()  # a query and its reply are never parted by another thread's
        self.on_remark: Callable[[str, bool], None] = lambda text, warning: None
        self._remarked: set[str] = set()

    @classmethod
    def for_entry(cls, table: Mapping[str, object]) -> type["Driver"]:
        """The class for one entry of a station, where a model's role depends on its keys."""
        return cls

    @classmethod
    def own_link(cls, settings: InstrumentSettings, visa_library: str | None) -> Link | None:
        """For an instrument that another library opens."""
        return None

    @classmethod
    def roles(cls) -> frozenset[str]:
        return frozenset(name for name, role in ROLES.items() if issubclass(cls, role))

    @abstractmethod
    def identify(self) -> Identity:
        """Raises WrongInstrument for another model, and BadReply for anything that is no identity."""

    def prepare(self) -> None:  # noqa: B027 - not every instrument has a state to put in order
        """Bring the instrument to a known state, with outputs off and no errors queued."""

    def resynchronise(self) -> None:
        """Start the conversation afresh, so that no late reply can be taken for a later one.

        It changes no output. The proof is a reply that is known: the identity.
        """
        self.reset_link()
        for _ in range(3):
            try:
                self.identify()
            except BadReply:
                # That was a late reply, and the identity is still on its way.
                self.drain()
            else:
                return
        self.identify()

    def release(self) -> None:  # noqa: B027
        """At the end of a run: hand the front panel back, where that takes a command."""

    def own_checks(self) -> Mapping[str, Callable[[], object]]:
        """For `drivers test`, by name: commands that its role would only send with an output on."""
        return {}

    def stored_settings(self) -> Callable[[], None] | None:
        """For `drivers test`: reads what it keeps through a power cut, and gives a way to put that back."""
        return None

    def remark(self, text: str, warning: bool = False) -> None:
        """Have the archive keep something that is no fault, once in a run. A warning is also shown."""
        if text not in self._remarked:
            self._remarked.add(text)
            self.on_remark(f"{self.name}: {text}", warning)

    def clear_bus(self) -> None:
        """A last resort: GPIB's interface clear, which frees a bus that another instrument holds."""
        with suppress(LinkError):  # the next command will tell
            getattr(self.link, "clear_bus", lambda: None)()

    def reset_link(self) -> None:
        self._on_link(self.link.reset, "reconnecting")
        self.trusted = True

    def drain(self, quiet: float = 0.3) -> list[str]:
        """Read until nothing has come for `quiet` seconds."""
        lines: list[str] = []
        while len(lines) < 200:
            try:
                lines.append(self.link.read(self.reply_end.encode("latin-1"), quiet).decode("latin-1"))
            except LinkTimeout:
                return lines
            except LinkError as error:
                raise LinkFault(self.name, str(error)) from error
        raise BadReply(self.name, "it does not stop sending", lines[-1])

    def send(self, command: str) -> None:
        self.send_bytes((command + self.command_end).encode("latin-1"))

    def send_bytes(self, data: bytes) -> None:
        # Allowed on a distrusted link: a standby command must always get its chance.
        self._on_link(lambda: self.link.write(data), f"sending {data!r}")

    def receive(self, takes: float = 0.0) -> str:
        """One reply, without its line end. `takes` is how long the instrument needs, before the timeout."""
        if not self.trusted:
            raise LinkFault(self.name, "the link has not been resynchronised since its last fault")
        timeout = takes + self.settings.timeout
        try:
            return self.link.read(self.reply_end.encode("latin-1"), timeout).decode("latin-1").strip("\r\n")
        except BaseException as error:
            self.trusted = False  # also after Ctrl-C: the reply is still to come
            if isinstance(error, LinkError):
                silence = f"no reply within {timeout:.3g} s"
                cause = str(error)
                if isinstance(error, LinkTimeout):
                    cause = f"{silence}: {cause}" if cause.startswith("only") else silence
                raise LinkFault(self.name, cause) from error
            raise

    def ask(self, query: str, takes: float = 0.0) -> str:
        with self._exchange:
            self.send(query)
            return self.receive(takes)

    def match(self, pattern: str, reply: str, what: str = "a reading") -> re.Match[str]:
        """The whole reply must fit, but for blanks round its fields, plus signs and padding with zeros."""
        for text in _spellings(reply):
            if found := re.fullmatch(pattern, text, re.ASCII):
                return found
        raise BadReply(self.name, f"{reply[:80]!r} is not {what}", reply)

    def number(self, reply: str, pattern: str = NUMBER) -> float:
        return float(self.match(pattern, reply, "a number")[0])

    def poll(self, done: Callable[[], bool], within: float, what: str, every: float = 0.02) -> None:
        """Ask until `done`, ever less often, so that a quick instrument costs no fixed pause."""
        began = self.clock.now()
        while not done():
            waited = self.clock.now() - began
            if waited > within:
                raise InstrumentFault(self.name, f"{what} within {within:.3g} s")
            self.clock.sleep(max(every, waited / 4))

    def _on_link(self, action: Callable[[], None], doing: str) -> None:
        try:
            action()
        except LinkError as error:
            self.trusted = False
            raise LinkFault(self.name, f"{error}, while {doing}") from error
