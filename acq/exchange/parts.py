"""A document's tables as one workbook, and its figures as files, to be pasted into someone's own report."""

import re
from collections.abc import Iterator, Sequence
from decimal import Decimal
from functools import partial
from itertools import count, zip_longest
from pathlib import Path

from ...analysis.documents.document import Document, Facts, Notice, Paragraph, Plot, Table
from ...analysis.documents.plots import plot_png, plot_svg
from ...analysis.documents.whole_file import write_whole
from ...config.errors import InputError
from .sheets import Cell, Sheet, write_xlsx

_FIGURE = re.compile(r"-?\d+(\.\d+)?", re.ASCII)
_LONGEST_SHEET_NAME = 31  # Excel's limit


def check_workbook_path(path: Path) -> None:
    if path.suffix.lower() != ".xlsx" or path.is_dir():
        raise InputError(f"{path}: the tables need a file whose name ends in .xlsx")
    if not path.parent.is_dir():
        raise InputError(f"{path}: the folder {path.parent} does not exist; create it, or choose another")


def check_figures_path(folder: Path) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: this is a file, and the figures need a folder; choose another name")
    if not folder.parent.is_dir():
        raise InputError(f"{folder}: the folder {folder.parent} does not exist; create it, or choose another")


def _unique(name: str, taken: set[str], longest: int) -> str:
    """Neither Excel nor Windows tells names apart by their case."""
    endings = ("" if n == 1 else f"-{n}" for n in count(1))
    names = (name[: longest - len(ending)].strip() + ending for ending in endings)
    taken.add((found := next(each for each in names if each.casefold() not in taken)).casefold())
    return found


def _rows(table: Table) -> Iterator[Sequence[Cell]]:
    """Figures become numbers, and a row of two lines two rows. A label stays text, even "007"."""
    for row in table.rows:
        for line in zip_longest(*(cell.split("\n") for cell in row), fillvalue=""):
            yield [
                Decimal(text) if n >= table.labels and _FIGURE.fullmatch(text) else text or None
                for n, text in enumerate(line)
            ]


def write_tables(document: Document, path: Path) -> None:
    """A sheet for each table, with its caption below it. The last sheet holds the document's words."""
    mark, taken = "SIMULATED. " * document.simulated, {"about"}
    sheets: list[Sheet] = []
    about: list[Sequence[Cell]] = [["Title", mark + document.title]]
    for block in document.blocks:
        if isinstance(block, Table):
            name = re.sub(r"[][:*?/\\'\x00-\x1f\s]+", " ", block.name).strip() or "Table"
            rows = [*_rows(block), [], [mark + block.caption]]
            sheets.append(Sheet(_unique(name, taken, _LONGEST_SHEET_NAME), block.header, rows))
        elif isinstance(block, Facts):
            about += block.pairs
        elif isinstance(block, Notice | Paragraph):
            about.append(["Warning" if isinstance(block, Notice) else "Note", block.text])
    write_whole(path, partial(write_xlsx, [*sheets, Sheet("About", ["item", "text"], about)]))


def write_figures(document: Document, folder: Path) -> None:
    """Each figure as PNG and SVG, and all their captions in captions.txt."""
    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be made: {error.strerror}; choose another folder") from None

    def write(name: str, content: bytes) -> None:
        write_whole(folder / name, lambda file: file.write(content))

    mark, taken, captions = "SIMULATED" * document.simulated, set[str](), list[str]()
    for plot in [block for block in document.blocks if isinstance(block, Plot)]:
        name = _unique(re.sub(r"\W+", "-", plot.name).strip("-") or "Figure", taken, 60)
        write(f"{name}.png", plot_png(plot, mark))
        write(f"{name}.svg", plot_svg(plot, mark=mark).encode())
        captions.append(f"{name}: {plot.caption}\n")
    write("captions.txt", "".join(captions).encode("utf-8-sig", "replace"))
