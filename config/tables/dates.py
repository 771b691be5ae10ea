"""Dates as people and loggers write them, to UTC seconds. The order of day and month is never guessed."""

import calendar
import math
import re
from collections.abc import Mapping, Sequence
from datetime import UTC, date, datetime, timedelta, tzinfo
from functools import lru_cache
from itertools import pairwise
from statistics import median

from .cells import DASHES, is_absent, tidy
from .options import TableOptions, setting, time_zone

# What a column of times is called. The last may also be the time of day, or an elapsed time.
TIME_COLUMNS = (
    *("date", "date_time", "date/time", "datetime", "timestamp", "time_stamp"),
    *("unix_time", "unix_timestamp", "unixtime", "epoch", "time"),
)
_DAY = 86400.0
_BARE = re.compile(r"[-+]?[0-9]+(?:[.,][0-9]*)?(?:[eE][-+]?[0-9]{1,2})?")
_EPOCH = datetime(1970, 1, 1)  # noqa: DTZ001 (wall-clock time is counted from it before its zone is applied)
_HYPHENS = str.maketrans(dict.fromkeys(DASHES, "-"))
_TIME = re.compile(
    r"(.*?)(?:,? |[-T_])([0-9]{1,2}):([0-9]{2})(?::([0-9]{2}(?:[.,][0-9]+)?))?"
    r" ?(?:([AP])\.?M\.?)? ?(Z|UTC|GMT|(?:UTC|GMT)?[-+][0-9]{1,2}(?::?[0-9]{2})?)?",
    re.IGNORECASE,
)
_NUMERIC = re.compile(r"([0-9]{1,4}) ?([-/.]) ?([0-9]{1,2}) ?\2 ?([0-9]{1,4})\.?")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ", re.IGNORECASE)
# Not the calendar module's names, which follow the computer's language.
_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:end]: month for month, name in enumerate(_NAMES.split(), 1) for end in (3, 4, 9)}
_MONTH_TO_HOUR = "(0[1-9]|1[0-2])(0[1-9]|[12][0-9]|3[01])([01][0-9]|2[0-3])"
_PACKED = {"%Y%m%d%H": f"(19|20)..{_MONTH_TO_HOUR}", "%y%m%d%H%M": f"..{_MONTH_TO_HOUR}[0-5][0-9]"}
_DAY_ZERO = {"days-1900": -25569, "days-1904": -24107}  # of a spreadsheet, in days from 1970
_POINTED = ["dmy", "ymd"]
_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


class DateError(ValueError):
    def __init__(self, row: int, cause: str) -> None:
        super().__init__(cause)
        self.row = row


def _midnight(year: str, month: int, day: int | None) -> float | None:
    """The start of a day or the middle of a month, in seconds; None if there is no such date."""
    number = int(year) + (0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000)
    if len(year) not in (2, 4) or not (1900 <= number < 2200 and 1 <= month <= 12):
        return None
    days = calendar.monthrange(number, month)[1]
    if day is not None and not 1 <= day <= days:
        return None
    return ((date(number, month, 1) - _EPOCH.date()).days + (days / 2 if day is None else day - 1)) * _DAY


def _readings(text: str, stated: str | None) -> dict[str, float]:
    """What a date could mean, by the order of its parts. The key is "" if the order is not in question."""
    found: dict[str, float | None] = {}
    text = _WEEKDAY.sub("", re.sub("[年月]", "-", text).rstrip("日"))
    if parts := _NUMERIC.fullmatch(text):
        a, mark, b, c = parts.groups()
        if len(a) == 4:
            found[""] = _midnight(a, int(b), int(c))
        else:
            found = {"dmy": _midnight(c, int(b), int(a)), "mdy": _midnight(c, int(a), int(b))}
            found["ymd"] = _midnight(a, int(b), int(c)) if len(c) <= 2 else None
            if order := stated or ("dmy" if mark == "." and len(c) == 4 else None):
                found = {"": found[order]}
            elif mark == ".":  # nobody writes points with the month first, but loggers do with the year
                del found["mdy"]
    elif parts := re.fullmatch(r"([0-9]{4})([0-9]{2})([0-9]{2})", text):
        found[""] = _midnight(parts[1], int(parts[2]), int(parts[3]))
    elif parts := re.fullmatch(r"([0-9]{4})[-/]([0-9]{1,2})-?", text):
        found[""] = _midnight(parts[1], int(parts[2]), None)
    elif parts := re.fullmatch(r"([0-9]{1,2})[-/.]([0-9]{4})", text):
        found[""] = _midnight(parts[2], int(parts[1]), None)
    elif re.fullmatch(r"[-/., 0-9A-Za-z]{1,40}", text):
        found[""] = _with_month_name(re.sub(r"(?<=[0-9])(?:st|nd|rd|th)\b", "", text.lower()), stated)
    return {order: seconds for order, seconds in found.items() if seconds is not None}


def _with_month_name(text: str, stated: str | None) -> float | None:
    words: list[str] = re.findall("[a-z]+", text)
    numbers: list[str] = re.findall("[0-9]+", text)
    if len(words) != 1 or (month := _MONTHS.get(words[0])) is None:
        return None
    if len(numbers) == 1:  # "17-Aug" and "Aug 17" are days with no year
        is_year = len(numbers[0]) == 4 or int(numbers[0]) > 31 or re.fullmatch("[a-z]+-[0-9]+", text)
        return _midnight(numbers[0], month, None) if is_year else None
    if len(numbers) == 2:
        year_first = len(numbers[0]) == 4 or (stated == "ymd" and len(numbers[1]) < 4)
        year, day = numbers if year_first else numbers[::-1]
        return _midnight(year, month, int(day))
    return None


@lru_cache(maxsize=64)
def _zone(name: str) -> tzinfo:
    return time_zone(name)


def _split(cell: str) -> tuple[str, float, str]:
    """The date's text, the seconds since midnight, and the zone's text."""
    text = cell if cell.isascii() and "  " not in cell else tidy(cell).translate(_HYPHENS)
    found = _TIME.fullmatch(text) if len(text) <= 100 else None
    if found is None:
        return text, 0.0, ""
    day, hours, minutes, seconds, half, zone = found.groups()
    hour, minute, second = int(hours), int(minutes), float(seconds.replace(",", ".")) if seconds else 0.0
    clock = hour * 3600 + minute * 60 + second
    if minute > 59 or second >= 61 or clock > _DAY or (half and hour > 12):
        raise ValueError(f'"{cell}" holds no such time of day')
    if half:
        clock += 3600 * (hour % 12 - hour + (12 if half in "Pp" else 0))
    return day, clock, zone or ""


def is_unix(seconds: float) -> bool:
    """From 2001 to 2039. LabVIEW's seconds since 1904 lie above that."""
    return 1e9 <= seconds < 2.2e9


def unix_seconds(cell: str) -> float | None:
    """The seconds of a cell that can be taken for Unix seconds or milliseconds."""
    if len(cell) < 5 or not _BARE.fullmatch(cell):
        return None
    number = float(cell.replace(",", "."))
    return next(filter(is_unix, (number, number / 1000)), None)


def _unix_times(cells: Sequence[str], stated: bool) -> list[float]:
    given = {row: cell for row, cell in enumerate(cells) if not is_absent(cell)}
    times = [math.nan] * len(cells)
    for row, cell in given.items():
        seconds = unix_seconds(cell)
        if seconds is None and stated and _BARE.fullmatch(cell):
            seconds = float(cell.replace(",", "."))
        if seconds is None or abs(seconds) > 7e9:
            raise DateError(row, f'"{cell[:60]}" is not in Unix seconds, as this column is')
        times[row] = seconds
    for layout, digits in _PACKED.items():
        if not stated and all(re.fullmatch(digits, cell) for cell in given.values()):
            row, mend = min(given), setting("date_format", "unix", layout)
            raise DateError(row, f'"{cells[row]}" could be Unix seconds, or a date and a time of day; {mend}')
    return times


def states_zone(cell: str) -> bool:
    if unix_seconds(cell):
        return True
    found = _TIME.fullmatch(tidy(cell).translate(_HYPHENS)[:100])
    return bool(found and found[6])


def _shown_by_rows(
    readings: Mapping[str, Mapping[str, float]], rows: Sequence[tuple[str, float]]
) -> list[str]:
    """Whether dates like 21.04.08 have the day or the year first, by how the rows follow each other.

    Each row is a date and its time of day. Gives both orders if the rows do not tell.
    """
    within = [abs(b[1] - a[1]) for a, b in pairwise(rows) if a[0] == b[0] and a[1] != b[1]]
    usual = min(median(within), _DAY / 4) if within else 0.0
    runs_on: list[str] = []  # through midnight, at the log's own pace
    in_order: list[str] = []
    span: dict[str, float] = {}
    for order in _POINTED:
        starts = {text: each.get("", each.get(order, 0.0)) for text, each in readings.items()}
        steps = [starts[b[0]] + b[1] - starts[a[0]] - a[1] for a, b in pairwise(rows) if a[0] != b[0]]
        runs_on += [order] * any(abs(step) <= 2 * usual for step in steps if usual)
        in_order += [order] * (len({step > 0 for step in steps}) == 1 and len(readings) >= 3)
        span[order] = max(starts.values()) - min(starts.values())
    if len(runs_on) == 1:
        return runs_on
    # Dates that were sorted as text, day first, are in order too when read year first, but then span decades.
    if in_order == ["dmy"] or (in_order == ["ymd"] and span["ymd"] < span["dmy"] / 4):
        return in_order
    return _POINTED


def _days(
    first_rows: dict[str, int], rows: Sequence[tuple[str, float]], stated: str | None
) -> dict[str, float]:
    """Each date's seconds, in the one order of day and month that fits the whole column."""
    readings = {text: _readings(text, stated) for text in first_rows}
    orders = list(_ORDERS)
    for text, meanings in readings.items():
        if re.fullmatch(r"[2-7][0-9]{4}([.,][0-9]+)?", text):
            # Not guessed: it counts from 1900 in some workbooks, and from 1904 in others.
            mend = f"format the column as dates, or {setting('date_format', *_DAY_ZERO)}"
            raise DateError(first_rows[text], f'"{text}" looks like a spreadsheet\'s day number; {mend}')
        if not meanings and _BARE.fullmatch(text):
            raise DateError(
                first_rows[text],
                f'"{text}" is not a date; write it like 2017-03-02, or head elapsed times like "time (s)"',
            )
        if not meanings:
            how = f" with the {_ORDERS[stated]}" if stated and _NUMERIC.fullmatch(text) else ""
            raise DateError(first_rows[text], f'"{text[:60]}" is not a date{how}; write it like 2017-03-02')
        if "" not in meanings and not (orders := [order for order in orders if order in meanings]):
            raise DateError(
                first_rows[text], f'"{text}" has day and month in another order than the dates above it'
            )
    if orders == _POINTED and all("." in text for text, each in readings.items() if "" not in each):
        orders = _shown_by_rows(readings, rows)
    for text, meanings in readings.items():
        if "" not in meanings and len({meanings[order] for order in orders}) > 1:
            ways = " or ".join(_ORDERS[order] for order in orders)
            raise DateError(
                first_rows[text],
                f'"{text}" is ambiguous: it could be {ways}; {setting("date_order", *orders)}',
            )
    return {text: each[""] if "" in each else each[orders[0]] for text, each in readings.items()}


def _formatted(cell: str, layout: str) -> tuple[float, str]:
    if layout in _DAY_ZERO:
        # Below 61, spreadsheets count a 29 February 1900 that never was.
        if not (_BARE.fullmatch(cell) and 61 <= (days := float(cell.replace(",", "."))) < 1e5):
            raise ValueError(f'"{cell[:60]}" is not a day number, as the date_format "{layout}" says')
        return round((days + _DAY_ZERO[layout]) * _DAY, 3), ""
    try:
        moment = datetime.strptime(cell, layout)  # noqa: DTZ007 (the zone is applied afterwards)
    except (ValueError, re.error):
        raise ValueError(f'"{cell[:60]}" does not fit the date_format "{layout}"') from None
    return (moment.replace(tzinfo=None) - _EPOCH).total_seconds(), moment.strftime("%z")


def parse_dates(cells: Sequence[str], options: TableOptions, zone: str = "") -> list[float]:
    """UTC seconds, and NaN for an empty cell. `zone` is the header's. Raises DateError."""
    first = next((cell for cell in cells if not is_absent(cell)), "")
    if options.date_format == "unix" or (not options.date_format and unix_seconds(first)):
        return _unix_times(cells, options.date_format == "unix")
    wall = [math.nan] * len(cells)  # what the clock on the wall showed
    days, zones = [""] * len(cells), [""] * len(cells)
    first_rows: dict[str, int] = {}
    for row, cell in enumerate(cells):
        if is_absent(cell):
            continue
        try:
            if options.date_format:
                wall[row], zones[row] = _formatted(cell, options.date_format)
            else:
                days[row], wall[row], zones[row] = _split(cell)
                first_rows.setdefault(days[row], row)
            _zone(zones[row] or zone or "UTC")
        except ValueError as error:
            raise DateError(row, str(error)) from None
    starts = _days(first_rows, [row for row in zip(days, wall, strict=True) if row[0]], options.date_order)
    wall = [clock + starts.get(day, 0.0) for day, clock in zip(days, wall, strict=True)]
    return _to_utc(cells, wall, [own or zone or options.timezone or "UTC" for own in zones])


def _to_utc(cells: Sequence[str], wall: list[float], zones: list[str]) -> list[float]:
    named = {name for name, clock in zip(zones, wall, strict=True) if not math.isnan(clock)}
    fixed = {name: _zone(name).utcoffset(None) for name in named}
    times = list(wall)
    # The first row of an hour that came twice, until the clock is seen to go back.
    unsettled: int | None = None
    second_pass, previous = False, -math.inf
    for row, (clock, name) in enumerate(zip(wall, zones, strict=True)):
        if math.isnan(clock):
            continue
        if (offset := fixed[name]) is not None:
            times[row] = clock - offset.total_seconds()
            continue
        local = (_EPOCH + timedelta(seconds=clock)).replace(tzinfo=_zone(name))
        early, late = local.timestamp(), local.replace(fold=1).timestamp()
        if early > late:
            raise DateError(
                row, f'"{cells[row]}" never was in {name}: the clocks went forward; check timezone'
            )
        if early == late:
            if unsettled is not None:
                break
            second_pass = False
        elif not second_pass:
            second_pass = unsettled is not None and clock <= previous
            unsettled = None if second_pass else row if unsettled is None else unsettled
        times[row], previous = late if second_pass else early, clock
    if unsettled is not None:
        raise DateError(
            unsettled,
            f'"{cells[unsettled]}" came twice in {zones[unsettled]}, when the clocks went back; '
            'add its offset, like "+01:00"',
        )
    return times


def parse_date(text: str, options: TableOptions | None = None) -> float:
    """One date, from a flag or a TOML key, as UTC seconds. Raises ValueError."""
    if is_absent(text.strip()):
        raise ValueError(f'"{text}" is not a date; write it like 2017-03-02')
    plain = (options or TableOptions()).model_copy(update={"date_format": None})
    if plain.date_order is None and re.match(r"[0-9]{1,2}\. ?[0-9]{1,2}\.", text.strip()):
        plain = plain.model_copy(update={"date_order": "dmy"})  # as people type it; only loggers do otherwise
    return parse_dates([text.strip()], plain)[0]


def format_date(seconds: float) -> str:
    """ISO 8601 in UTC, without the time if that is midnight."""
    moment = _EPOCH.replace(tzinfo=UTC) + timedelta(seconds=round(seconds))
    return f"{moment:%Y-%m-%dT%H:%M:%SZ}".removesuffix("T00:00:00Z")
