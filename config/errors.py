"""Errors that are meant for a person, and so are shown without a traceback."""

import logging
from collections.abc import Generator, Iterable, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches


class NullpointError(Exception):
    """A failure whose message says what happened and what to do. The command exits with 1."""


class InputError(NullpointError):
    """Refused input. Each problem names the file, the place, the cause and the mend. Exit status 2."""

    def __init__(self, *problems: str) -> None:
        self.problems = tuple(dict.fromkeys(problems))
        super().__init__("\n".join(self.problems))


def suggest(word: str, choices: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest choice, or else all of them."""
    known = sorted(choices)
    folded = {choice.casefold(): choice for choice in known}
    nearest = get_close_matches(word.casefold(), folded, n=1)
    if nearest:
        return f'did you mean "{folded[nearest[0]]}"?'
    return f"choose from {', '.join(known)}" if known else "there are none"


_held: ContextVar[list[str] | None] = ContextVar("held", default=None)
_given: ContextVar[list[str] | None] = ContextVar("given", default=None)


def warn(text: str) -> None:
    """Of a file that is read all the same."""
    text = "".join(filter(str.isprintable, text))
    if (held := _held.get()) is None:
        logging.getLogger("nullpoint").warning("warning: %s", text)
        if (given := _given.get()) is not None:
            given.append(text)
    else:
        held.append(text)


@contextmanager
def warnings_remembered() -> Generator[None]:
    """Around a command, so that its JSON and its reports can repeat what `warn` has printed."""
    token = _given.set([])
    try:
        yield
    finally:
        _given.reset(token)


def file_warnings(shown: Sequence[str]) -> list[str]:
    """Those of the command in hand that are not among `shown`, where a file may lack its folder."""
    given = dict.fromkeys(_given.get() or ())
    return [text for text in given if not any(text.endswith(each) or each.endswith(text) for each in shown)]


@contextmanager
def warnings_held() -> Generator[list[str]]:
    """Collect the warnings that are given inside the block, in place of printing them."""
    token = _held.set(held := [])
    try:
        yield held
    finally:
        _held.reset(token)
