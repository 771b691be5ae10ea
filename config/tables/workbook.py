"""The sheets of an .xlsx workbook as rows of text."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from datetime import date, datetime, time
from pathlib import Path
from typing import IO, Any

from ..errors import InputError, suggest
from .cells import Exact, Formula, Summary

Row = tuple[int, list[str]]  # its line number, and its cells

_MOST_CELLS = 10_000_000  # an empty cell takes no bytes
_MOST_UNPACKED = 500_000_000  # bytes, with the rows that hold nothing but a format
_PIECE = 1 << 16
_ROW = re.compile(rb"<(?:\w{1,9}:)?row ")
_NUMBERED = re.compile(rb'<(?:\w{1,9}:)?row [^>]*?\br="')
_VALUE = re.compile(rb"<(?:v|is|f)[ >/]")
_AGGREGATE = re.compile(
    r"(?:AVERAGE|MEDIAN|STDEV|VAR|SUM|MIN|MAX|COUNT)[A-Z.]*\(\$?([A-Z]+)\$?[0-9]+:\$?\1\$?[0-9]"
)


def read_sheets(path: Path, content: bytes, wanted: str | None, largest: int) -> dict[str, list[Row]]:
    """By name. `largest` limits the unpacked bytes."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no values
            return _workbook(path, _slimmed(path, content, largest), wanted)
    except InputError:
        raise
    except Exception as error:  # openpyxl lets the errors of zip, XML and its own checks through
        raise InputError(
            f"{path}: not a readable .xlsx workbook ({error}); save it as .xlsx or CSV"
        ) from None


def _filled(member: IO[bytes]) -> Iterator[bytes]:
    """A part of the workbook, less each long run of rows that hold no value.

    Formatting whole columns can leave a million such rows, and openpyxl would build every cell of them.
    """
    held, is_rows = b"", False  # since the start of a row, if `is_rows`
    while piece := member.read(_PIECE):
        found = _ROW.search(piece)
        held += piece[: found.start()] if found else piece
        # A row with no number takes its place from those before it, which must then stay.
        empty = found and is_rows and _NUMBERED.match(held) and _NUMBERED.match(piece, found.start())
        prefix = held[1 : held.find(b"row ")] if empty else b""
        if not empty or _VALUE.search(held.replace(b"<" + prefix, b"<") if prefix else held):
            yield held
        held, is_rows = piece[found.start() :] if found else b"", bool(found)
    yield held


def _slimmed(path: Path, content: bytes, largest: int) -> bytes:
    too_large = InputError(f"{path}: unpacks to more than the limit of {largest / 1e6:g} MB")
    slim = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as archive, zipfile.ZipFile(slim, "w") as copy:
        if sum(member.file_size for member in archive.infolist()) > _MOST_UNPACKED:
            raise too_large
        for name in dict.fromkeys(archive.namelist()):
            with archive.open(name) as member, copy.open(name, "w") as kept:
                for piece in _filled(member):
                    kept.write(piece)
                    if slim.tell() > largest:
                        raise too_large
    return slim.getvalue()


def _workbook(path: Path, content: bytes, wanted: str | None) -> dict[str, list[Row]]:
    from openpyxl import load_workbook

    book: Any = load_workbook(io.BytesIO(content), read_only=True)
    names: list[str] = [sheet.title for sheet in book.worksheets]
    chosen = [name for name in names if wanted is None or name.casefold() == wanted.casefold()]
    if wanted is not None and not chosen:
        raise InputError(f'{path}: no sheet "{wanted}"; {suggest(wanted, names)}')
    sheets: dict[str, list[Row]] = {}
    results: Any = None
    count = 0
    for name in chosen:
        book[name].reset_dimensions()  # some programs state a wrong size
        rows: dict[int, list[str]] = {}
        formulas: dict[tuple[int, int], type[Formula]] = {}
        for line, cells in enumerate(book[name].iter_rows(), 1):
            if (count := count + len(cells)) > _MOST_CELLS:
                raise InputError(f"{path}: more than the limit of {_MOST_CELLS} cells")
            if cells and any(texts := [_cell_text(cell) for cell in cells]):
                rows[line] = texts
                formulas |= {
                    (line, at): _kind(cell) for at, cell in enumerate(cells) if cell.data_type == "f"
                }
        if formulas:
            results = results or load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            results[name].reset_dimensions()
            for line, cells in enumerate(results[name].iter_rows(max_row=max(formulas)[0]), 1):
                for at, cell in enumerate(cells):
                    if kind := formulas.get((line, at)):
                        # A formula that was never calculated must not pass for an empty cell.
                        unknown = cell.value is None and cell.data_type == "n"
                        text = Exact("formula with no saved result") if unknown else _cell_text(cell)
                        rows[line][at] = kind(text) if isinstance(text, Exact) else text
        sheets[name] = list(rows.items())
    return sheets


def _kind(cell: Any) -> type[Formula]:
    """A mean of the column above it is no reading of that column."""
    return Summary if cell.column_letter in _AGGREGATE.findall(str(cell.value)) else Formula


def _cell_text(cell: Any) -> str:
    value: object = cell.value
    if value is None:
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float):
        if re.search(r"[0#] ?%", cell.number_format or ""):
            return Exact(f"{value * 100:.15g} %")
        return Exact(repr(value).removesuffix(".0"))
    if isinstance(value, datetime | date):
        shown = re.sub(r'\[.*?\]|".*?"', "", cell.number_format or "").lower()
        if value.day == 1 and "y" in shown and not re.search("[dh]", shown):
            return f"{value:%Y-%m}"  # typed and shown as a month, such as Aug-95
        return value.isoformat().removesuffix("T00:00:00")
    return value.isoformat() if isinstance(value, time) else str(value)
