"""From the bytes of a text file or a workbook to rows of text."""

import codecs
import csv
import io
import re
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

from ..errors import InputError, warn
from ..tomlfile import read_bytes
from .options import TableOptions, setting
from .workbook import Row, read_sheets

LARGEST_TABLE = 100_000_000  # bytes; of a workbook, also when unpacked
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
]
# The European and Middle Eastern code pages agree on µ, °, ±, dashes, quotes and the no-break space.
_DISPUTED = re.compile(rb"[^\x00-\x7f\x85\x91-\x97\xa0\xa7\xa9\xb0\xb1\xb5\xb7]")


class Layout(NamedTuple):
    """One way to read a file: a text with one delimiter, or one sheet of a workbook."""

    rows: Callable[[], Iterator[Row]]
    delimiter: str = ""
    sheet: str = ""


def layouts(path: Path, options: TableOptions) -> list[Layout]:
    content = read_bytes(path, LARGEST_TABLE)
    if content.startswith(b"PK\x03\x04"):
        sheets = read_sheets(path, content, options.sheet, LARGEST_TABLE)
        return [Layout(rows.__iter__, sheet=name) for name, rows in sheets.items()]
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: an old or password-protected workbook; save it as plain .xlsx or as CSV")
    text = _decode(path, content, options.encoding).lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text:
        raise InputError(f"{path}: not a text table or an .xlsx workbook (it holds zero bytes)")
    declared = re.match(r'"?sep=([^"\r\n])"?[\r\n]', text, re.IGNORECASE)
    # The comma comes late: in a table of one column, it is a decimal mark.
    delimiters = options.delimiter or (declared[1] if declared else "\t;,| ")
    return [Layout(partial(_text_rows, path, text, each), delimiter=each) for each in delimiters]


def _decode(path: Path, content: bytes, stated: str | None) -> str:
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), stated)
    start = content[:400]
    if encoding is None and start.count(0) > len(start) / 4:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        return content.decode(encoding or "utf-8")
    except UnicodeError as error:
        problem = error
    if encoding is None:
        try:
            text = _western(content)
        except UnicodeError as error:
            problem = error
        else:
            if disputed := _DISPUTED.search(content, getattr(problem, "start", 0)):
                line = content.count(b"\n", 0, disputed.start()) + 1
                letter, mend = (
                    disputed[0].decode("cp1252", "replace"),
                    setting("encoding", "cp1250", "cp1251"),
                )
                warn(
                    f'{path}, line {line}: not UTF-8, so read as Western European, with "{letter}"; '
                    f"if wrong, {mend}"
                )
            return text
    line = content.count(b"\n", 0, getattr(problem, "start", 0)) + 1
    raise InputError(
        f"{path}, line {line}: not {encoding or 'UTF-8 or Western European'} text; "
        f"save the file as UTF-8, or {setting('encoding', 'cp1250', 'cp932')}"
    )


def _western(content: bytes) -> str:
    if not re.search(rb"\xc2[\xb0\xb5]|\xce[\xa9\xbc]|\xe2\x88\x92", content):  # °, µ, Ω, μ or − in UTF-8
        return content.decode("cp1252")
    # UTF-8 that another editor has added to: only the stray bytes are of the code page.
    text = content.decode("utf-8", "surrogateescape")
    return re.sub("[\udc80-\udcff]", lambda stray: bytes([ord(stray[0]) - 0xDC00]).decode("cp1252"), text)


def _text_rows(path: Path, text: str, delimiter: str) -> Iterator[Row]:
    lines: Iterator[str] = io.StringIO(text, newline="")
    if delimiter == " ":
        lines = (line.strip() for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            # An unclosed quote swallows the rows below it. A real cell of several lines holds no whole row.
            if reader.line_num > line and any(
                part.count(delimiter) >= max(len(cells) - 1, 1) and re.search(r"[0-9]", part)
                for cell in cells
                for part in cell.splitlines()[1:]
            ):
                raise csv.Error("a cell runs on into the next rows")
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {line}: {error}; look for a quotation mark left open") from None
