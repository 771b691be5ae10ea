"""Which of the rows under a header are data, and which are further headers, markers or a template's rest."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from ..quantities import convert
from .cells import (
    DASHES,
    Formula,
    Header,
    Summary,
    column_key,
    is_absent,
    is_unit,
    parse_header,
    tidy,
    tidy_unit,
)
from .dates import TIME_COLUMNS
from .workbook import Row

FIGURE = re.compile(rf"\s*[{DASHES}+]?[.,]?[0-9]")
DATE = re.compile(r"\s*[0-9]{1,4}([-/.])[0-9]{1,2}\1[0-9]{1,4}")
FILLER = DASHES + " =`\t\u00a0"
_SAMPLE = 200  # rows that show what a column holds
_MOST_HEADERS = 10
_FAILED = re.compile(r"#(?:DIV/0!|VALUE!|NUM!|REF!|NAME\?|WERT!|ZAHL!)|formula with no saved result")
_SUMMARY = re.compile(
    r"(?i)(mean|average|avg|median|(std|st|standard)\.? ?dev(iation)?|std|sd|min(imum)?|max(imum)?|sum|total"
    r"|count|mittelwert|moyenne)\.?:?"
)
_SECTION = re.compile(r"(?i:range)|[0-9] ?[kMmµμu]?(V|A|Hz)\b")


class Kinds(NamedTuple):
    """The positions of the columns that mostly hold figures."""

    times: list[int]
    numbers: list[int]

    @classmethod
    def of(cls, headers: Sequence[Header], rows: Sequence[Row]) -> "Kinds":
        found = cls([], [])
        for at, header in enumerate(headers):
            cells = [cells[at] for _, cells in rows[:_SAMPLE] if _says(cells[at])]
            # From the first figure on: above it, further headers may outnumber a short table's rows.
            figures = [cell for cell in cells if FIGURE.match(cell)]
            if figures and 2 * len(figures) >= len(cells) - min(cells.index(figures[0]), 3):
                is_time = DATE.match(figures[0]) or column_key(header.name) in TIME_COLUMNS
                (found.times if is_time else found.numbers).append(at)
        return found

    @property
    def figures(self) -> list[int]:
        return sorted(self.times + self.numbers)


def _says(cell: str) -> bool:
    return bool(cell.strip(FILLER)) and not is_absent(cell.strip()) and not _FAILED.fullmatch(cell.strip())


def _unit_in(cell: str, name: str) -> Header:
    """What a cell of a further header states, as in `mV`, `[mV]`, `in mV` or `(µV/V, k = 2)`."""
    text = re.sub(r"^(?:in |/ ?(?=\S\S))", "", tidy(cell))
    name = re.sub(r"\W", "", name) or "x"  # it tells °F from farads
    stated = parse_header(f"{name} {text}" if re.search(r"[(\[]", text) else f"{name} ({text})")
    return stated if is_unit(stated.unit) or stated.unit in ("C", "F") else stated._replace(unit="")


def _is_same(unit: str, other: str) -> bool:
    """As ppm and µV/V are."""
    try:
        return convert(1.0, other, unit) == 1
    except ValueError:
        return unit == other


def _is_header(cells: Sequence[str], kinds: Kinds) -> bool:
    """A row of data must never pass for one: it has no figure, and words where the figures belong."""
    said = [at for at, cell in enumerate(cells) if _says(cell)]
    if any(FIGURE.match(cells[at]) and not re.fullmatch(r"10(\^[-−]|⁻).", cells[at].strip()) for at in said):
        return False
    above = [at for at in said if at in kinds.figures]
    if len(above) == 1 and _SECTION.search(cells[above[0]]):
        return False
    return len(above) >= (1 if above == said else 2)


def further_headers(
    headers: list[Header], rows: list[Row], kinds: Kinds, refuse: Callable[[int, str], Exception]
) -> tuple[list[Header], int, list[Row]]:
    """The headers with the units of the rows below, the count of such rows, and those that gave nothing."""
    headers, count, wordy = list(headers), 0, list[Row]()
    for line, cells in rows[: min(_MOST_HEADERS, len(rows) - 1)]:
        if not _is_header(cells, kinds):
            break
        count += 1
        stated = {at: _unit_in(cells[at], headers[at].name) for at in kinds.figures if _says(cells[at])}
        # Above dates, a logger's "TS" is no terasiemens.
        stated |= {at: stated[at]._replace(unit="") for at in stated if DATE.match(rows[-1][1][at])}
        above = [at for at in stated if at in kinds.numbers]
        known = [at for at in above if stated[at].unit or stated[at].k or not tidy_unit(cells[at])]
        of_units = 2 * len(known) >= len(above)  # among words, "min" or "A" is a word too
        for at, each in stated.items():
            if of_units or re.search(r"[(\[/]|^in |k ?=|^[kMmµμunp](V|A|Hz|F)$", cells[at].strip()):
                own = headers[at]
                if own.unit and each.unit and not _is_same(own.unit, each.unit):
                    raise refuse(line, f'"{own.text}" has another unit here, {each.unit}; keep one')
                headers[at] = own._replace(
                    unit=own.unit or each.unit, k=own.k or each.k, zone=own.zone or each.zone
                )
        if known != above:
            wordy.append((line, cells))
    return headers, count, wordy


def _is_marker(cells: Sequence[str], kinds: Kinds) -> bool:
    """Such as "Logger restarted", with or without its time, or a row that is labelled "Mean"."""
    said = [at for at, cell in enumerate(cells) if _says(cell)]
    words = [at for at in said if not FIGURE.match(cells[at])]
    if not words or words[0] not in kinds.figures:
        return False  # a name with no figures may be a laboratory, or a term, that lacks them
    if words[0] == said[0] and _SUMMARY.fullmatch(cells[words[0]].strip()):
        return True
    if not kinds.times and any(_SECTION.search(cells[at]) for at in words):
        return False  # the heading of a range, on which the rows below it depend
    figures = set(said) - set(words)
    return not figures or (figures <= set(kinds.times) and len(words) < len(kinds.numbers))


def without_markers(rows: list[Row], kinds: Kinds, width: int) -> tuple[list[Row], list[Row]]:
    """The rows of data, and the others."""
    if not kinds.figures:
        return rows, []
    first, other = kinds.figures[0], (kinds.numbers or kinds.times)[0]
    # In a single column, a word among the readings stands in place of one.
    last = (
        next((line for line, cells in reversed(rows) if FIGURE.match(cells[first])), 0) if width == 1 else 0
    )
    markers = [
        (line, cells)
        for line, cells in rows
        if not (FIGURE.match(cells[first]) and FIGURE.match(cells[other]))
        and line > last
        and _is_marker(cells, kinds)
    ]
    markers += [row for row in rows[-_SAMPLE:] if Summary in map(type, row[1]) and row not in markers]
    lines = {line for line, _ in markers}
    return [row for row in rows if row[0] not in lines] if lines else rows, markers


def _is_void(cell: str) -> bool:
    """What a formula makes of empty cells."""
    return bool(_FAILED.fullmatch(cell.strip())) or (isinstance(cell, Formula) and cell == "0")


def without_tail(rows: list[Row], kinds: Kinds, needed: Sequence[int]) -> list[Row]:
    """Less the rows at the end that hold nothing in the `needed` columns, or only a template's formulas.

    In a row that is planned and not yet measured, a formula that failed or gave 0 is emptied.
    """
    dated = [at for at in kinds.times if _says(rows[0][1][at])]
    kept: list[Row] = []
    end = len(rows)
    while end > 1:
        line, cells = rows[end - 1]
        typed = any(_says(cell) and not isinstance(cell, Formula) for cell in cells)
        planned = kinds.numbers and not any(_says(cells[at]) for at in kinds.numbers)
        if not typed or planned or any(not cells[at].strip() for at in dated):
            emptied = ["" if _is_void(cell) else cell for cell in cells]
        elif not needed or any(_says(cells[at]) for at in needed):
            break
        else:
            emptied = [""] * len(cells)
        end -= 1
        if any(_says(emptied[at]) for at in needed or range(len(cells))):
            kept.append((line, emptied))
    return rows[:end] + kept[::-1]
