"""A certificate's results as tables: a matrix by level and frequency, or a row for each impedance."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from decimal import Decimal

from ...config.quantities import format_quantity
from ..documents.document import Block, Paragraph, Table
from ..documents.rounding import format_pair
from .content import Basis, Entry, Quantity
from .figures import range_size

Lines = Mapping[str, str]  # of one cell, by their label

_SIGNS: dict[Basis, str] = {"measured": "", "cmc": "*", "outside": "†"}
_NOTES: dict[Basis, str] = {
    "cmc": "* U is the laboratory's CMC, which is larger than this measurement's own.",
    "outside": "† No CMC of the laboratory covers this result.",
}
_SHORT = {"conditional pass": "cond. pass", "conditional fail": "cond. FAIL", "fail": "FAIL", "pass": "pass"}
_PRINTED = {"F": ("pF", 12), "Ω": ("Ω", 0)}


def _pair(quantity: Quantity, power: int = 0) -> tuple[str, str]:
    """The value and U, times a power of ten."""
    value, expanded = (
        float(Decimal(repr(float(each))).scaleb(power)) for each in (quantity.value, quantity.expanded or 0.0)
    )
    texts = format_pair(value, expanded)
    return texts[0], _SIGNS[quantity.basis] + texts[1]


def _groups(entries: Sequence[Entry]) -> list[list[Entry]]:
    """Each has one measurand. Impedances share a table, and any other item has its own."""
    groups: dict[object, list[Entry]] = {}
    for entry in entries:
        item = "" if _is_impedance(entry) else entry.place.standard
        groups.setdefault((item, entry.measured.name, entry.measured.unit, entry.meaning), []).append(entry)
    return [sorted(group, key=_order) for group in groups.values()]


def _is_impedance(entry: Entry) -> bool:
    return entry.measured.unit.endswith(("F/F", "Ω/Ω"))


def _order(entry: Entry) -> tuple[object, ...]:
    place = entry.place
    return place.standard, range_size(place) or 0.0, place.range or "", place.level, place.frequency


def _matrix(group: Sequence[Entry], caption: str, cell: Callable[[Entry], Lines]) -> Table:
    rows: dict[tuple[str, str], dict[float, Lines]] = {}
    for entry in group:
        place = entry.place
        if lines := cell(entry):
            label = place.range or "–", format_quantity(place.level, place.unit)
            rows.setdefault(label, {})[place.frequency] = lines
    frequencies = sorted({frequency for row in rows.values() for frequency in row})
    start = 0 if any(entry.place.range for entry in group) else 1
    body: list[list[str]] = []
    for label, row in rows.items():
        names = list(dict.fromkeys(name for lines in row.values() for name in lines))
        cells = ["\n".join(row[f].get(name, "") for name in names) if f in row else "–" for f in frequencies]
        body.append([*label[start:], "\n".join(names), *cells])
    header = [*("Range", "Level")[start:], "", *(format_quantity(each, "Hz") for each in frequencies)]
    return Table(header, body, caption, labels=3 - start)


def _listed(group: Sequence[Entry], caption: str, cell: Callable[[Entry], Lines]) -> Table:
    rows = [(entry.place, lines) for entry in group if (lines := cell(entry))]
    names = list(dict.fromkeys(name for _, lines in rows for name in lines))
    body = [
        [
            place.standard,
            format_quantity(place.level, place.unit, 4),
            format_quantity(place.frequency, "Hz", 6),
            *(lines.get(name, "–") for name in names),
        ]
        for place, lines in rows
    ]
    return Table(["Item", "Voltage", "Frequency", *names], body, caption)


def _tables(group: Sequence[Entry], caption: str, cell: Callable[[Entry], Lines]) -> list[Table]:
    first = group[0]
    if _is_impedance(first):
        table = _listed(group, caption, cell)
    else:
        table = _matrix(group, f"{first.place.standard}: {caption[0].lower()}{caption[1:]}", cell)
    return [table] if table.rows else []


def _transfer(entry: Entry) -> Lines:
    value, expanded = _pair(entry.measured)
    lines = {"δ" if "δ" in entry.meaning else "Value": value, "U": expanded}
    return lines | ({"k": f"{entry.measured.k:.2f}"} if round(entry.measured.k, 1) != 2 else {})


def _impedance(entry: Entry) -> Lines:
    measured, lines = entry.measured, dict[str, str]()
    if whole := entry.having("absolute"):
        unit, power = _PRINTED[whole.unit]
        lines |= zip((f"{whole.name} ({unit})", f"U ({unit})"), _pair(whole, power), strict=True)
    elif (nominal := entry.having("nominal")) and not nominal.unit:
        lines["Nominal ratio"] = f"{nominal.value:.10g}"
    lines |= zip((f"Deviation ({measured.unit})", f"U ({measured.unit})"), _pair(measured), strict=True)
    return lines | {"k": f"{measured.k:.2f}"}


def _loss(entry: Entry) -> Lines:
    if not (loss := entry.having("loss")):
        return {}
    value, expanded = _pair(loss, 6)
    return {f"{loss.name} (10⁻⁶)": value, "U (10⁻⁶)": expanded, "k": f"{loss.k:.2f}"}


def result_blocks(entries: Sequence[Entry]) -> Iterator[Block]:
    for group in _groups(entries):
        first = group[0]
        name, unit = first.measured.name, first.measured.unit
        if _is_impedance(first):
            yield from _tables(
                group, f"{name.partition(', relative')[0]}. The deviation is {first.meaning}.", _impedance
            )
            yield from _tables(group, "Loss, as tan δ.", _loss)
            continue
        sign = ". It is positive when more ac is needed" * ("(ac − dc)" in first.meaning)
        yield Paragraph(f"{name}: {first.meaning}{sign}.")
        factor = "k = 2.0" + " where no other is given" * any("k" in _transfer(entry) for entry in group)
        yield from _tables(group, f"{name} and its expanded uncertainty U, in {unit}; {factor}.", _transfer)
    bases = {each.basis for entry in entries for each in (entry.measured, *entry.further)}
    if notes := [note for basis, note in _NOTES.items() if basis in bases]:
        yield Paragraph("\n".join(notes))


def _change(entry: Entry) -> Lines:
    if not (change := entry.having("change")):
        return {}
    value, expanded = _pair(change)
    return {"Change": "‡" * _is_large(change) + value, "U": expanded}


def _is_large(change: Quantity | None) -> bool:
    return change is not None and abs(change.value) > (change.expanded or math.inf)


def change_tables(entries: Sequence[Entry]) -> Iterator[Table]:
    for group in _groups(entries):
        note = " ‡ marks a change beyond its U." * any(_is_large(each.having("change")) for each in group)
        caption = f"Change and its expanded uncertainty U, in {group[0].measured.unit}.{note}"
        yield from _tables(group, caption, _change)


def _decision(entry: Entry) -> Lines:
    if not (decision := entry.decision):
        return {}
    lower, upper = (f"{each:.6g}" for each in (decision.lower, decision.upper))
    limits = f"±{upper}" if decision.lower == -decision.upper else f"{lower} to {upper}"
    limits = (
        f"≤ {upper}" if math.isinf(decision.lower) else f"≥ {lower}" if math.isinf(decision.upper) else limits
    )
    percent = 100 * decision.probability
    chance = ">99.9" if percent > 99.9 else "<0.1" if percent < 0.1 else f"{percent:.1f}"
    return {"Limits": limits, "Verdict": _SHORT[decision.verdict], "p (%)": chance}


def conformity_tables(entries: Sequence[Entry]) -> Iterator[Table]:
    for group in _groups(entries):
        judged = (
            "change" if any(each.decision and each.decision.of == "change" for each in group) else "value"
        )
        caption = (
            f"Limits in {group[0].measured.unit}, the verdict, and the probability p that the true {judged} "
            "is within the limits."
        )
        yield from _tables(group, caption, _decision)
