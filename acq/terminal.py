"""What commands print. Results go to standard output; progress and warnings to standard error."""

import json
import math
import re
import sys
from collections.abc import Generator, Iterable, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, Annotated, Any, cast

import typer

from ..config.errors import file_warnings

if TYPE_CHECKING:
    from ..analysis.documents.document import Block

JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON document, unrounded.")]


def plain(text: str) -> str:
    """Text from a file or an instrument, without the control characters that would drive a terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", lambda found: repr(found[0])[1:-1], text)


def say(text: str) -> None:
    """A line for the person at the console, which may have closed: that must never stop a run."""
    try:
        if sys.stderr:  # given None, `print` would write among the results
            print(plain(text), file=sys.stderr, flush=True)
    except (OSError, ValueError):
        return


def warn(text: str) -> None:
    say(f"warning: {text}")


def _finite(item: object) -> object:
    if isinstance(item, float):
        return item if math.isfinite(item) else None
    if isinstance(item, Mapping):
        return {key: _finite(value) for key, value in cast(Mapping[str, object], item).items()}
    if isinstance(item, list | tuple):
        return [_finite(value) for value in cast(Iterable[object], item)]
    return item


def print_json(document: object) -> None:
    """JSON has no infinity, so an infinite dof becomes null. Warnings about files join the `warnings`."""
    if isinstance(document, dict):
        keys = cast(dict[str, Any], document)
        unsaid = file_warnings(own := keys.get("warnings", ()))
        document = keys | {"warnings": [*unsaid, *own]} if unsaid else keys
    print(json.dumps(_finite(document), indent=2, allow_nan=False))


_collected: ContextVar["list[Block] | None"] = ContextVar("collected", default=None)


@contextmanager
def collected_blocks() -> Generator[list["Block"]]:
    """What a command would print, for a page to lay out in its own way."""
    blocks: list[Block] = []
    token = _collected.set(blocks)
    try:
        yield blocks
    finally:
        _collected.reset(token)


def print_blocks(blocks: Iterable["Block"]) -> None:
    """A document's text and tables; its plots are left out. No cell is ever cut short."""
    if (collected := _collected.get()) is not None:
        return collected.extend(blocks)
    from rich import box
    from rich.console import Console
    from rich.table import Table as Grid
    from rich.text import Text

    from ..analysis.documents.document import Facts, Heading, Notice, Paragraph, Table

    console = Console(width=10_000, highlight=False, markup=False, emoji=False)
    for block in blocks:
        if isinstance(block, Heading):
            console.print(f"\n{plain(block.text)}", style="bold")
        elif isinstance(block, Paragraph):
            console.print(plain(block.text))
        elif isinstance(block, Notice):
            warn(block.text)
        elif isinstance(block, Facts):
            for name, value in block.pairs:
                console.print(plain(f"{name}: {value}"))
        elif isinstance(block, Table):
            grid = Grid(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
            for index, name in enumerate(block.header):
                justify: Any = "left" if index < block.labels else "right"
                grid.add_column(Text(plain(name)), justify=justify)
            for row in block.rows:
                grid.add_row(*(Text(plain(cell)) for cell in row))
            console.print(f"\n{plain(block.caption)}".rstrip(" "), end="\n" if block.caption else "")
            console.print(grid)


def duration_text(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    hours, minutes = divmod(round(seconds / 60), 60)
    if hours >= 48:
        return f"{hours // 24} d {hours % 24} h"
    return f"{hours} h {minutes:02} min" if hours else f"{minutes} min"
