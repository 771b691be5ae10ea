"""How an instrument can fail. The runner records a fault, recovers, and repeats the affected work."""

from ..config.errors import NullpointError


class LinkError(Exception):
    """Raised by a link, which does not know its instrument's name. The driver turns it into a fault."""


class LinkTimeout(LinkError):
    """Nothing, or only part of a reply, came in time. A closed socket can look the same."""


class InstrumentFault(NullpointError):
    """Anything that went wrong at one instrument. `reply` is what it sent, if anything."""

    def __init__(self, instrument: str, cause: str, reply: str | None = None) -> None:
        super().__init__(f"{instrument}: {cause}")
        self.instrument, self.cause, self.reply = instrument, cause, reply


class LinkFault(InstrumentFault):
    """A timeout or a lost connection. Nothing on that link can be trusted until it is resynchronised."""


class BadReply(InstrumentFault):
    """A reply that does not fit its format, or that the instrument itself marks as no good."""


class Overload(BadReply):
    """The input was beyond the range."""


class WrongInstrument(InstrumentFault):
    """Another instrument, or one that is not fit for the work. Never retried."""
