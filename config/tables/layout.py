"""Where a table stands in its file: the sheet or delimiter, the header row, and the rows of data."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from ..errors import InputError, warn
from .cells import Bracketed, Exact, Header, column_key, is_absent, parse_header, tidy, without_brackets
from .dates import unix_seconds
from .files import Layout, layouts
from .names import Names, column_keys
from .options import TableOptions, setting
from .rows import DATE, FIGURE, FILLER, Kinds, further_headers, without_markers, without_tail
from .workbook import Row

Wanted = Sequence[str | tuple[str, ...]]  # a tuple is a choice: any one of its names will do
_SEARCHED = 200  # rows in which the header may stand
_MOMENT = re.compile(r"\S+ [0-9]+:\S+( [AP]M)?")
_PLUS_MINUS = re.compile(r"^(?:±|\+/?-) ?")
_POSITION = re.compile(r"#[0-9]+")
_NUMERAL = re.compile(rf"{FIGURE.pattern}[-+−0-9.,:/eETZ() ]*(?:[AP]M)?")  # a bare number, a date or a time


class Grid(NamedTuple):
    layout: Layout
    header_line: int
    headers: list[Header]
    lines: list[int]
    columns: list[Sequence[str]]


class _Candidate(NamedTuple):
    layout: Layout
    line: int
    cells: list[str]
    missing: list[str]
    invented: bool = False  # for a table with no header, whose first row is on the next line

    @property
    def is_tabbed(self) -> bool:
        padded = any(cell.endswith((",", ";", "|")) for cell in self.cells)
        return self.layout.delimiter == "\t" and sum(map(bool, self.cells)) > 1 and not padded

    @property
    def merit(self) -> tuple[int, bool, int]:
        # Spaces split names and titles too, so they are the delimiter only where nothing else fits.
        return -len(self.missing), self.layout.delimiter != " ", sum(map(bool, self.cells))


def _missing(cells: list[str], wanted: Wanted, others: Names | None) -> list[str]:
    keys = set[str]().union(
        *column_keys([parse_header(cell) if cell else Header("", "") for cell in cells], others)
    )
    choices = [(entry,) if isinstance(entry, str) else entry for entry in wanted]
    return [
        " or ".join(f'"{name}"' for name in names)
        for names in choices
        if not any(column_key(name) in keys for name in names)
    ]


def _top(layout: Layout, options: TableOptions) -> list[Row]:
    """The rows among which the header may stand."""
    ignored = options.ignored_lines
    rows = (row for row in layout.rows() if row[0] > options.skip and not any(row[0] in n for n in ignored))
    found: list[Row] = []
    try:
        for line, cells in islice(rows, _SEARCHED):
            if any(names := [tidy(cell) for cell in cells[:2000]]):
                found.append((line, names))
    except InputError:
        pass  # Quotes may not pair up under a wrong delimiter. Under the right one, the rows report it.
    return found


def _candidate(layout: Layout, top: list[Row], wanted: Wanted, others: Names | None) -> _Candidate | None:
    """The row that is most like the header: it has the names, and of such rows it is the first widest."""
    found: list[_Candidate] = []
    for line, names in top:
        figures = sum(bool(FIGURE.match(name)) for name in names)
        if figures and found and wanted and not found[-1].missing:
            break
        is_numbers = all(_NUMERAL.fullmatch(name) or is_absent(name) for name in names)
        if not is_numbers and (wanted or figures <= sum(map(bool, names)) / 4):
            found.append(_Candidate(layout, line, names, _missing(names, wanted, others)))
    return max(found, key=lambda each: each.merit, default=None)


def _numerals(cells: list[str]) -> frozenset[int]:
    return frozenset(at for at, cell in enumerate(cells) if _NUMERAL.fullmatch(cell))


def _first_numbers(top: list[Row]) -> tuple[int, frozenset[int]]:
    """The index of the first row that is shaped like most rows of numbers, and where those have them."""
    shapes = Counter((len(cells), at) for _, cells in top if (at := _numerals(cells)))
    if not shapes:
        return 0, frozenset()
    (_, usual), _ = shapes.most_common(1)[0]
    for index, (_, cells) in enumerate(top):
        own = _numerals(cells)
        if own & usual and all(at in own or at >= len(cells) or is_absent(cells[at]) for at in usual):
            return index, usual
    return 0, usual


def _is_unix_log(cells: list[str]) -> bool:
    return len(cells) > 1 and cells == sorted(set(cells)) and all(map(unix_seconds, cells))


def _by_position(wanted: Wanted) -> bool:
    return all(isinstance(entry, str) and _POSITION.fullmatch(entry) for entry in wanted)


def _by_shape(
    path: Path, tops: list[tuple[Layout, list[Row]]], wanted: Wanted, options: TableOptions
) -> _Candidate | None:
    """Where names do not find the header: the row above the numbers, or else one that is invented."""
    shaped = [(layout, top, *_first_numbers(top)) for layout, top in tops]
    shaped = [each for each in shaped if each[3]]
    if options.decimal == ",":
        shaped = [each for each in shaped if each[0].delimiter != ","]
    shaped = [
        each
        for each in shaped
        if each[0].delimiter != " " or not _MOMENT.fullmatch(" ".join(each[1][each[2]][1]))
    ]
    # A space also parts a date from its time, so it counts only where nothing else parts the row.
    parted = [each for each in shaped if each[0].delimiter != " " and len(each[1][each[2]][1]) > 1]
    if not shaped:
        return None
    layout, top, first, usual = max(parted or shaped, key=lambda each: len(each[3]))
    line, cells = top[first]
    number = r"[-+]?[0-9]+,[0-9]+([eE][-+]?[0-9]+)?"
    pairs = layout.delimiter == "," and all(re.fullmatch(number, ",".join(row)) for _, row in top[first:])
    for above, names in reversed(top[max(first - 5, 0) : first]):
        if names[0][:1] in ("#", "%", ";", "!") and names[0] != "#":
            continue  # a comment
        if len(names) > max(usual) and sum(map(bool, names)) >= len(usual):
            if (
                wanted
                and _by_position(wanted)
                and any(re.search("[.,]", names[at]) for at in _numerals(names))
            ):
                cause = "this is neither a header nor a row of numbers; mend it, or"
                raise InputError(f"{path}, line {above}: {cause} {setting('ignore_lines', str(above))}")
            return _Candidate(layout, above, names, _missing(names, wanted, None))
        if pairs and not options.delimiter:  # one name above numbers with a decimal comma
            return _Candidate(tops[0][0], above, names, _missing(names, wanted, None))
    if len(sheets := [each[0].sheet for each in shaped if each[0].sheet]) > 1:
        raise InputError(f"{path}: several sheets hold such a table; {setting('sheet', *sheets)}")
    if pairs and not (options.delimiter or options.decimal):
        cause = f'"{",".join(cells)}" could be one number or two'
        raise InputError(f"{path}, line {line}: {cause}; {setting('decimal', ',', '.')}")
    names = [f"#{at}" for at in range(1, max(len(row) for _, row in top[first:]) + 1)]
    if (at := next((at for at, cell in enumerate(cells) if DATE.match(cell)), None)) is not None:
        names[at] = "date"
        if re.match("[0-9]{1,2}:[0-9]{2}", "".join(cells[at + 1 : at + 2])):
            names[at + 1] = "time"
    elif len(usual) > 1 and _is_unix_log([row[0] for _, row in top[first:] if 0 in _numerals(row)]):
        names[0] = "date"
    # A single column of numbers can only be the values.
    if len(left := [at for at in usual if _POSITION.fullmatch(names[at])]) == 1:
        names[left[0]] = "value" if _missing(names, wanted, None) == ['"value"'] else names[left[0]]
    names = [
        name[1:] if name[0] == "#" and name[1:] in wanted else name for name in names
    ]  # 2 can only be #2
    return _Candidate(layout, line - 1, names, _missing(names, wanted, None), invented=True)


def _find_header(path: Path, wanted: Wanted, others: Names | None, options: TableOptions) -> _Candidate:
    tops = [(layout, _top(layout, options)) for layout in layouts(path, options)]
    found = [each for layout, top in tops if (each := _candidate(layout, top, wanted, others))]
    named = not _by_position(wanted)
    if not named or all(each.missing for each in found):
        shaped = _by_shape(path, tops, wanted, options)
        if shaped and shaped.invented and shaped.missing:
            raise InputError(
                f"{path}: no column {', and no '.join(shaped.missing)}; the table has no header above its "
                f'numbers on line {shaped.line + 1}. Add one, or name a column by its position, like "#2"'
            )
        if shaped and shaped.invented:
            return shaped
        if (
            shaped and wanted and not named
        ):  # any row would do for a position, so take the widest near the numbers
            near = [row for row in dict(tops)[shaped.layout] if row[0] <= shaped.line]
            found = [_candidate(shaped.layout, near[-4:], (), None) or shaped]
            found = [found[0]._replace(missing=_missing(found[0].cells, wanted, None))]
    if not found:
        raise InputError(f"{path}: no table found; it needs a header row with the names of its columns")
    best = max(found, key=lambda each: each.merit)
    if wanted and not best.missing:
        # Between tabs, names such as "Temp, °F" need no quotes, and their commas make a wider row.
        best = next((each for each in found if each.is_tabbed and not each.missing), best)
    if best.missing:
        names = ", ".join(filter(None, best.cells))
        raise InputError(
            f"{path}: no column {', and no '.join(best.missing)}; "
            f"the row most like a header is line {best.line}: {names[:200]}"
        )
    sheets = [each.layout.sheet for each in found if each.layout.sheet and not each.missing]
    if len(sheets) > 1:
        raise InputError(f"{path}: several sheets hold such a table; {setting('sheet', *sheets)}")
    return best


def _strip(column: Sequence[str], workbook: bool) -> Sequence[str]:
    if workbook:
        return [cell if isinstance(cell, Exact) else tidy(cell) for cell in column]
    joined = "".join(column)
    if not joined.isascii():
        return [tidy(cell) for cell in column]
    return [cell.strip() for cell in column] if re.search(r"\s", joined) else column


def _rows(header: _Candidate, width: int) -> list[Row]:
    """What stands under the header, at least as wide as it, less comments and empty rows."""
    names = header.cells
    rows: list[Row] = []
    for line, cells in header.layout.rows():
        if line <= header.line or not any(cell.strip(FILLER) for cell in cells):
            continue
        first = cells[0].strip()
        is_short = header.invented or sum(map(bool, cells)) < max(width, 2) if first[:1] == "#" else False
        if is_short and not first[1:2].isalnum():
            continue  # a comment
        if first == names[0] and [tidy(cell) for cell in cells[:width]] == names[:width]:
            continue  # the header again, where a logger restarted
        rows.append((line, cells if len(cells) >= width else cells + [""] * (width - len(cells))))
    return rows


def _with_brackets(grid: Grid, keys: list[set[str]], chosen: Sequence[int]) -> None:
    """Take the brackets off numbers like 9.99995077(55). Those of the values become a column "u"."""
    concise = {
        at: plain
        for at, cells in enumerate(grid.columns)
        if not any(re.match("[uU](_|$)", key) for key in keys[at]) and "(" in "".join(cells)
        if (plain := list(map(without_brackets, cells))) != list(cells)
    }
    values = [at for at in concise if "value" in keys[at]] or [at for at in concise if at in chosen]
    if len(values) == 1 and any("u" in each for each in keys):
        del concise[values[0]]  # two uncertainties, which are refused where the values are read
    elif len(values) == 1:
        pairs = zip(grid.columns[values[0]], concise[values[0]], strict=True)
        grid.columns.append(["" if cell == plain else Bracketed(cell) for cell, plain in pairs])
        grid.headers.append(Header("u", "u", grid.headers[values[0]].unit))
    for at, plain in concise.items():
        grid.columns[at] = plain


def read_grid(path: Path, wanted: Wanted, others: Names | None, options: TableOptions) -> Grid:
    header = _find_header(path, wanted, others, options)
    sheet = header.layout.sheet

    def place(line: int) -> str:
        return f'{path}, sheet "{sheet}", row {line}' if sheet else f"{path}, line {line}"

    width = max(at for at, name in enumerate(header.cells, 1) if name)
    headers = [parse_header(name) for name in header.cells[:width]]
    keys = column_keys(headers, others)
    asked = {column_key(name) for entry in wanted for name in ([entry] if isinstance(entry, str) else entry)}
    chosen = [at for at, own in enumerate(keys) if own & asked]
    rows, ignored = _rows(header, width), list[Row]()
    if spans := options.ignored_lines:
        ignored = [row for row in rows if any(row[0] in span for span in spans)]
        rows = [row for row in rows if not any(row[0] in span for span in spans)]
    kinds = Kinds.of(headers, rows)
    # One [tables] serves several files, and a line that was meant in one may be a result in another.
    if whole := [line for line, cells in ignored if all(FIGURE.match(cells[at]) for at in kinds.figures)]:
        warn(f"{place(whole[0])}: this looks like a row of data, and ignore_lines leaves it out")
    headers, count, wordy = further_headers(
        headers, rows, kinds, lambda n, why: InputError(f"{place(n)}: {why}")
    )
    rows, markers = without_markers(rows[count:], kinds, width)
    if not rows:
        raise InputError(f"{path}: no rows under the header on line {header.line}")
    rows = without_tail(rows, kinds, chosen if len(wanted) > 1 else ())
    for line, cells in () if sheet else rows:  # in a workbook no cell can slip into the next column
        if len(cells) > width and any(cell.strip(FILLER) for cell in cells[width:]):
            raise InputError(
                f"{place(line)}: {len(cells)} cells under a header of {width}; "
                f'put quotes round any cell that holds "{header.layout.delimiter}", or name the column'
            )
    if skipped := wordy + markers:
        text = ", ".join(filter(None, map(tidy, skipped[0][1])))[:60]
        more = f", and so are {len(skipped) - 1} more rows" * (len(skipped) > 1)
        warn(f'{place(skipped[0][0])}: "{text}" is no row of data, and is left out{more}')
    columns = [_strip([cells[at] for _, cells in rows], bool(sheet)) for at in range(width)]
    for at, own in enumerate(keys):
        if any(re.match("[uU](_|$)|half_?width", key) for key in own):  # where ± can mean nothing else
            columns[at] = [_PLUS_MINUS.sub("", cell) if cell[:1] in "±+" else cell for cell in columns[at]]
    grid = Grid(header.layout, header.line, headers, [line for line, _ in rows], columns)
    _with_brackets(grid, keys, chosen)
    return grid
