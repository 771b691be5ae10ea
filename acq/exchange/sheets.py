"""Tables as CSV and xlsx. A number keeps every digit, and text never becomes a formula."""

import csv
import io
import math
import re
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any, BinaryIO, NamedTuple

from ...config.errors import InputError

# None, NaN and infinity are all an empty cell. A Decimal is a rounded figure, which keeps its last zeros.
Cell = str | float | int | Decimal | bool | None

MOST_XLSX_ROWS = 1_048_575  # Excel's own limit, less the header
_LONGEST_XLSX_TEXT = 32_767
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
# Where a comma is the decimal mark, a spreadsheet also starts a new cell after a semicolon or a tab.
_FORMULA = re.compile(r"(^|[;\t\n])(?=[\s\"]*[-=+@＝＋－＠])")


class Sheet(NamedTuple):
    name: str
    header: Sequence[str]
    rows: Iterable[Sequence[Cell]]


def _plain(cell: Cell) -> str | float | Decimal | None:
    if isinstance(cell, str):
        return cell if cell.isprintable() else _CONTROL.sub(lambda found: ascii(found[0])[1:-1], cell)
    if isinstance(cell, bool):
        return "yes" if cell else "no"
    return cell if cell is not None and math.isfinite(cell) else None


def write_csv(sheet: Sheet, file: BinaryIO) -> None:
    """With a byte-order mark, without which Excel shows µ as two other letters."""
    known: dict[str, str] = {}

    def written(cell: Cell) -> object:
        if type(cell) is float:  # by far the commonest
            return cell if cell - cell == 0 else None
        if not isinstance(cell, str):
            return _plain(cell)
        if cell not in known:
            if len(known) > 10_000:
                known.clear()
            known[cell] = _FORMULA.sub(r"\1'", str(_plain(cell)))
        return known[cell]

    text = io.TextIOWrapper(file, encoding="utf-8-sig", newline="")
    writer = csv.writer(text)
    writer.writerow(map(written, sheet.header))
    writer.writerows(map(written, row) for row in sheet.rows)
    text.detach()


def write_xlsx(sheets: Iterable[Sheet], file: BinaryIO) -> None:
    from openpyxl import Workbook
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    book = Workbook(write_only=True)
    book.properties.creator = "Nullpoint"
    for sheet in sheets:
        page: Any = book.create_sheet(sheet.name)
        page.freeze_panes = "A2"
        for column, name in enumerate(sheet.header, 1):
            page.column_dimensions[get_column_letter(column)].width = max(len(name) + 3, 14)
        header = [_typed(page, str(_plain(name)), "s") for name in sheet.header]
        for cell in header:
            cell.font = Font(bold=True)
        page.append(header)
        for number, row in enumerate(sheet.rows, 1):
            if number > MOST_XLSX_ROWS:
                raise InputError(f'the sheet "{sheet.name}" has more than the {MOST_XLSX_ROWS} rows of xlsx')
            page.append([_xlsx_cell(page, _plain(cell)) for cell in row])
    book.save(file)


def _typed(page: Any, text: str, kind: str) -> Any:
    from openpyxl.cell import WriteOnlyCell

    cell: Any = WriteOnlyCell(page, text)
    cell.data_type = kind
    return cell


def _xlsx_cell(page: Any, cell: str | float | Decimal | None) -> object:
    if isinstance(cell, Decimal):
        figure = _typed(page, f"{cell:f}", "n")
        figure.number_format = f"0.{'0' * len(f'{cell:f}'.partition('.')[2])}".rstrip(".")
        return figure
    if isinstance(cell, float) and float(f"{cell:.16g}") != cell:
        return _typed(page, repr(float(cell)), "n")  # openpyxl would drop the seventeenth digit
    if isinstance(cell, str) and len(cell) > _LONGEST_XLSX_TEXT:
        raise InputError(
            f'"{cell[:40]}..." is longer than the {_LONGEST_XLSX_TEXT} characters of an xlsx cell'
        )
    if isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "#")):
        text = _typed(page, cell, "s")
        text.quotePrefix = True  # so that it is still text after someone has edited it
        return text
    return cell
