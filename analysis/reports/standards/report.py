"""The register of standards, as tables for the terminal and as a report."""

import math
from collections.abc import Iterator, Sequence
from importlib.metadata import version

from ....config.quantities import format_quantity
from ...documents.document import Block, Document, Facts, Heading, Notice, Paragraph, Table
from ...documents.rounding import format_pair, format_result, format_uncertainty
from ..bench import kind_of
from ..words import counted, utc
from .plots import chart_plot
from .register import SOON, Followed, Register
from .track import WORST_FIRST, Track

MOST_PLOTS = 24
_MOST_WARNINGS, _MOST_REMARKS, _MOST_ARCHIVES = 12, 12, 200
_DRIFT = (
    "Each result is what one run found on one day. The drift is the slope of a straight line through all of "
    "them, with an uncertainty from their scatter. Where they are few, or have well-known type A "
    "uncertainties, those weight the fit and set the least uncertainty that it can have. "
    "A certificate or budget term that results share is carried through the fit as one input, and "
    "does not average down. Each U is an expanded uncertainty, for a coverage probability of 95.45 %."
)
_STATES = (
    "A point is in control if nothing lies beyond a limit. It is out of control if something lies further "
    "out than chance explains, given how few results fix σ, each result's type A uncertainty, and any "
    "change of the reference's certificate. Between the two it is one to watch. With too few results there "
    "is no verdict."
)


def _filled(table: Table, kept: int = 1) -> Table:
    """Without the columns, after the first `kept`, that are empty in every row."""
    columns = [n for n in range(len(table.header)) if n < kept or any(row[n] for row in table.rows)]
    rows = [[row[n] or "–" for n in columns] for row in table.rows]
    labels = sum(n < table.labels for n in columns)
    return Table([table.header[n] for n in columns], rows, table.caption, labels, name=table.name)


def _due(standard: Followed, register: Register) -> str:
    if (left := standard.days_left(register.today)) is None:
        return "not given" * bool(standard.entry and standard.entry.certificate)
    return f"{standard.due}{' OVERDUE' if left < 0 else f' (in {left} d)' if left <= SOON else ''}"


def _overview(register: Register) -> Table:
    rows = [
        [
            each.title,
            (each.entry and each.entry.certificate_number) or "",
            _due(each, register),
            str(each.last_measured or ""),
            _verdict(each),
            str(len(each.tracks) or ""),
            *_only_point(each),
        ]
        for each in register.standards
    ]
    caption = f"Standards on {register.today}, from {counted(len(register.archives), 'archive')}"
    caption += " (SIMULATED)" * register.simulated
    caption += f" (INCOMPLETE: {len(register.unread)} more could not be analysed)" * bool(register.unread)
    header = [
        "Standard",
        "Certificate",
        "Due",
        "Last measured",
        "Control",
        "Points",
        "Last value ± U",
        "Drift per year ± U",
    ]
    return _filled(Table(header, rows, caption, labels=5, name="Standards"))


def _only_point(standard: Followed) -> tuple[str, str]:
    """The last value and drift, of a standard that has but one of each."""
    if len(standard.tracks) != 1 or (track := standard.tracks[0]).point.meaning:
        return "", ""
    last, unit = track.seen[-1], track.point.unit
    return (
        format_result(last.value, last.U, unit) if 0 < last.U < math.inf else "",
        format_result(track.slope.value, track.expanded_slope, unit) if track.slope else "",
    )


def _verdict(standard: Followed) -> str:
    alike = sum(each.state == standard.state for each in standard.tracks)
    return (standard.state or "") + f" ({alike} of {len(standard.tracks)})" * (alike < len(standard.tracks))


def _particulars(register: Register) -> Table:
    rows = [
        [
            each.title,
            kind_of(entry),
            *(text or "" for text in (entry.maker, entry.model, each.serial, entry.owner)),
        ]
        for each in register.standards
        if (entry := each.entry)
    ]
    header = ["Standard", "Kind", "Maker", "Model", "Serial", "Owner"]
    return _filled(Table(header, rows, "What each standard is", labels=6, name="Particulars"))


def _cells(track: Track) -> list[str]:
    point, last, slope = track.point, track.seen[-1], track.slope
    known = 0 < last.U < math.inf
    return [
        point.meaning,
        point.range,
        point.level_text,
        format_quantity(point.frequency, "Hz", 6),
        str(utc(last.time).date()) + " (unfinished)" * (last.status != "complete"),
        track.state,
        str(len(track.seen)),
        *(format_pair(last.value, last.U) if known else (f"{last.value:.3f}", "–")),
        *(format_pair(slope.value, track.expanded_slope) if slope else ("", "")),
        format_uncertainty(track.chart.sigma) if track.chart else "",
    ]


def _points(standard: Followed, simulated: bool) -> Iterator[Table]:
    header = ["Value is", "Range", "Level", "Frequency", "Last measured", "Control"]
    header += ["Results", "Last value", "U", "Drift per year", "U of drift", "σ"]
    for unit in dict.fromkeys(each.point.unit for each in standard.tracks):
        rows = [_cells(each) for each in standard.tracks if each.point.unit == unit]
        caption = f"{standard.title}, in {unit}{' (SIMULATED)' * simulated}"
        yield _filled(Table(header, rows, caption, labels=6, name=standard.title), kept=0)


def _remarks(standard: Followed) -> list[str]:
    """What several points share is said once."""
    places: dict[str, list[Track]] = {}
    for track in standard.tracks:
        for note in track.notes:
            places.setdefault(note, []).append(track)
    texts: list[str] = []
    for note, own in sorted(places.items(), key=lambda each: -len(each[1])):
        more = f", and {counted(len(own) - 1, 'more point')}" * (len(own) > 1)
        texts.append(
            f"At {'every point' if len(own) == len(standard.tracks) > 1 else f'{own[0].point}{more}'}: {note}"
        )
    if (left := len(texts) - _MOST_REMARKS) > 0:
        return [*texts[:_MOST_REMARKS], f"{counted(left, 'more remark')} left out; --json has every one."]
    return texts


def _notices(register: Register) -> list[Block]:
    texts = register.warnings
    if (more := len(texts) - _MOST_WARNINGS) > 0:
        texts = [*texts[:_MOST_WARNINGS], f"and {counted(more, 'more warning')}: --json lists them all"]
    return [*map(Notice, texts)]


def register_summary(register: Register) -> list[Block]:
    blocks: list[Block] = [_overview(register)]
    for standard in register.standards:
        blocks += [*_points(standard, register.simulated), *map(Paragraph, _remarks(standard))]
    return blocks + _notices(register)


def _drawn(standards: Sequence[Followed], most: int) -> list[Track]:
    """Every standard's worst point, however many they are; then others, the worst first, up to `most`."""
    ranked: list[tuple[bool, int, int, int, Track]] = []
    for standard in standards:
        own = [each for each in standard.tracks if len(each.seen) > 1]
        own.sort(key=lambda each: (WORST_FIRST.index(each.state), -len(each.seen)))
        for place, each in enumerate(own):
            calm = WORST_FIRST.index(each.state) > 1
            if not calm or place < math.ceil(most / 6):  # a hundred sound points need no hundred charts
                ranked.append((place > 0, min(WORST_FIRST.index(each.state), 2), place, len(ranked), each))
    return [each[-1] for n, each in enumerate(sorted(ranked)) if n < most or not each[0]]


def _method(register: Register) -> list[Block]:
    until, weight = register.rules
    base = (
        "the first two thirds of the results" if until is None else f"the results up to {utc(until).date()}"
    )
    charts = (
        f"A chart's base period, which is shaded, is {base}. The top panel has the results with their type A "
        "uncertainties, and the line through the base period. The middle one has the residuals from that "
        "line, with limits at ±3 σ; σ is the base period's mean moving range divided by 1.128. The bottom "
        "one shows slow shifts, by the residuals' exponentially weighted moving average "
        f"(EWMA, λ = {weight:g}), with limits at ±3 σ √(λ/(2 − λ)). After the base period, all limits widen "
        "by the uncertainty of the line. What lies beyond a limit is ringed."
    )
    options = "An option that a remark names belongs to nullpoint drift, which looks closer at one point."
    return [Heading("Method"), *map(Paragraph, (_DRIFT, charts, _STATES, options))]


def _archives(register: Register) -> list[Block]:
    # Those in doubt first, in case not all fit.
    listed = sorted(register.archives, key=lambda each: not each.warnings)[:_MOST_ARCHIVES]
    rows = [
        [
            each.file,
            each.digest[:16] or "from its journal",
            "".join(each.warnings[:1]) + f" (and {len(each.warnings) - 1} more)" * (len(each.warnings) > 1),
        ]
        for each in listed
    ]
    table = Table(
        ["Archive", "SHA-256 begins", "Warning"], rows, "The archives that were used", 3, name="Archives"
    )
    blocks: list[Block] = [Heading("Archives"), _filled(table)]
    if (more := len(register.archives) - len(rows)) > 0:
        blocks.append(
            Paragraph(f"{counted(more, 'more archive')} left out of this table; --json has them all.")
        )
    return blocks


def register_report(register: Register, recipe: str = "", plots: int = MOST_PLOTS) -> Document:
    """`recipe` is the text of the one that the results were computed by."""
    blocks: list[Block] = [Notice(error) for _, error in register.unread[:_MOST_WARNINGS]]
    blocks += [*_notices(register), _overview(register)]
    blocks += [table for table in [_particulars(register)] if table.rows]
    sources = list(dict.fromkeys(each.source for each in register.standards if each.source))
    if sources:
        named = ", ".join(sources[:5]) + f" and {len(sources) - 5} more" * (len(sources) > 5)
        blocks.append(Paragraph(f"Due dates and particulars are as they stand in {named}."))
    drawn = {id(each) for each in _drawn(register.standards, plots)} if plots else set[int]()
    for standard in (each for each in register.standards if each.tracks):
        blocks += [Heading(standard.title), *_points(standard, register.simulated)]
        blocks += map(Paragraph, _remarks(standard))
        worst_first = sorted(standard.tracks, key=lambda each: WORST_FIRST.index(each.state))
        blocks += [chart_plot(standard.title, each) for each in worst_first if id(each) in drawn]
        if more := sum(len(each.seen) > 1 and id(each) not in drawn for each in standard.tracks):
            blocks.append(
                Paragraph(f"Left out, the sound ones first: {counted(more, 'more chart')}; see --plots.")
            )
    blocks += _method(register) + _archives(register)
    facts = [("Recipe", recipe.strip())] * bool(recipe.strip())
    blocks.append(Facts([*facts, ("Analysed with", f"Nullpoint {version('nullpoint')}")]))
    return Document(f"Standards on {register.today}", blocks, register.simulated)
