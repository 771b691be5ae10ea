"""A report's content, apart from its form. The same blocks become HTML, PDF or terminal text.

Every string here is plain text: the renderers escape it, so a name can never become markup.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal


@dataclass(frozen=True)
class Heading:
    text: str
    level: int = 1  # 1 or 2, below the title
    # Where a run's report puts a method's heading, with the blocks that follow it.
    section: Literal["results", "method", "diagnostics"] = "method"


@dataclass(frozen=True)
class Paragraph:
    text: str


@dataclass(frozen=True)
class Notice:
    """A warning that whoever signs the report must see."""

    text: str


@dataclass(frozen=True)
class Table:
    """Cells are already rounded text. The first `labels` columns are set left, and the rest right."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    caption: str = ""
    labels: int = 1
    totals: int = 0  # so many rows at the foot stand apart from the rest
    name: str = ""  # a few words, for a sheet of its own


@dataclass(frozen=True)
class Facts:
    """Names and values, one pair to a line."""

    pairs: Sequence[tuple[str, str]]


@dataclass(frozen=True)
class Plot:
    """`draw` is given an empty matplotlib Figure, and is called only when the plot is rendered."""

    caption: str
    draw: Callable[[Any], None]
    height: float = 3.2  # inches, at the page's full width
    name: str = ""  # a few words, for a file of its own


@dataclass(frozen=True)
class Signatures:
    """A line for each person to sign on."""

    names: Sequence[str]
    void: str = ""  # written across each line


@dataclass(frozen=True)
class PageBreak:
    pass


Block = Heading | Paragraph | Notice | Table | Facts | Plot | Signatures | PageBreak


@dataclass(frozen=True)
class Letterhead:
    """Makes a document one that a laboratory issues: its number is on every page, and its end is marked."""

    lines: Sequence[str]  # the laboratory's name, and then its address
    number: str
    logo: bytes = b""  # PNG
    void: str = ""  # why it is not valid, for every page


@dataclass(frozen=True)
class Document:
    title: str
    blocks: Sequence[Block]
    simulated: bool = False  # marks every page
    letterhead: Letterhead | None = None
