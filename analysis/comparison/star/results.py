"""A star: each laboratory measures its own standards before and after the pilot does."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from statistics import fmean

import numpy as np

from ....config.comparison.file import Star
from ....config.comparison.names import Names
from ....config.comparison.source import Source, refuse_repeats
from ....config.errors import InputError
from ....config.quantities import format_quantity
from ....config.tables.reader import Table, format_date
from ...documents.rounding import format_uncertainty
from ...uncertainty.uncertain import Uncertain, total
from ..estimators import Floats
from ..outcome import Results, Series, Standard
from ..outliers import WILD, blunder
from ..reference import Eligibility
from .corrections import Corrections
from .readings import LoadResults, Reading, levels, read_readings
from .series import Line, check_readings, line_at

_TERMS = ("u_A", "u_B", "pilot_u_A", "pilot_u_B", "stated_u_pred")
_SAME = 0.01  # frequencies or levels within this fraction are the same setting
_MATTERS = 0.2  # of a variance, which is a tenth of its u


@dataclass(frozen=True)
class _Listed:
    """A row of the table of standards. NaN stands for an empty cell."""

    table: Table
    row: int
    name: str
    owner: str
    point: str
    stated: dict[str, float]

    def error(self, cause: str) -> InputError:
        return self.table.error(self.row, None, f"standard {self.name}: {cause}")

    def includes(self, reading: Reading) -> bool:
        # A comparison with NaN is false, so what is not given selects nothing out.
        return reading.point in ("", self.point) and not any(
            abs(getattr(reading, name) - self.stated[name]) > _SAME * self.stated[name]
            for name in ("frequency", "level")
        )


def _term(source: Source, table: Table, name: str) -> Floats:
    if name.startswith("u_"):
        return source.uncertainties(table, name, beside="stated_value", default=math.nan, zero=True)
    # The reader tells u from U at the start of a name only.
    for header in table.names:
        if header.replace(" ", "_").casefold() == name.casefold() and "U" in header and not header.isupper():
            raise table.error(None, header, f'this must be a standard uncertainty, headed "{name}"')
    values = source.values(table, name, default=math.nan)
    table.refuse(values < 0, name, "an uncertainty cannot be negative")
    return values


def _list_standards(source: Source, table: Table, names: Names) -> list[_Listed]:
    standards = [names.add(name) for name in table.text("standard")]
    owners, points = source.lab_column(table, "owner"), source.point_column(table)
    refuse_repeats(table, "standard", standards, points)
    columns = {name: _term(source, table, name) for name in _TERMS}
    source.warn_of_gaps(table, "u_A", columns["u_A"])
    columns["stated_value"] = source.values(table, "stated_value", default=math.nan)
    columns["frequency"] = table.numbers("frequency", "Hz", default=math.nan)
    columns["level"] = levels(table)
    return [
        _Listed(table, n, standards[n], owners[n], points[n], {k: float(v[n]) for k, v in columns.items()})
        for n in range(len(table))
    ]


def _sides(listed: _Listed, pilot: str, readings: Sequence[Reading]) -> tuple[list[Reading], list[Reading]]:
    """The pilot's readings, and the owner's."""
    pilots: list[Reading] = []
    owners: list[Reading] = []
    for reading in readings:
        if not reading.series and listed.owner == pilot:
            raise listed.error('the pilot owns it, so its readings need a table with a column "series"')
        by_pilot = reading.series == "pilot" if reading.series else reading.lab == pilot
        if reading.lab != (expected := pilot if by_pilot else listed.owner):
            cause = f"this reading of {listed.name} is by {reading.lab}, where {expected} is expected"
            raise InputError(reading.problem(f"{cause}; correct the lab, the series or the standard's owner"))
        (pilots if by_pilot else owners).append(reading)
    if not pilots:
        raise listed.error(f"too few readings: none by the pilot, {pilot}; add them, or remove this row")
    stated = [not math.isnan(listed.stated[name]) for name in ("stated_value", "stated_u_pred")]
    if owners and any(stated):
        raise listed.error(f"{listed.owner} has both readings and a stated value; keep one of them")
    if not owners and not all(stated):
        raise listed.error(f"no readings by {listed.owner}; add them, or give stated_value and stated_u_pred")
    return pilots, owners


def _check_settings(
    source: Source, listed: _Listed, readings: Sequence[Reading], corrections: Corrections
) -> None:
    referred = {lab: corrections.referred(lab, listed.name) for lab in {each.lab for each in readings}}
    for name, unit in (("frequency", "Hz"), ("level", "A" if "A" in source.unit else "V")):
        by_lab: dict[str, list[float]] = {}
        for reading in readings:
            if (setting := referred[reading.lab].get(name, float(getattr(reading, name)))) > 0:
                by_lab.setdefault(reading.lab, []).append(setting)
        for lab, found in by_lab.items():
            if max(found) > min(found) * (1 + _SAME):
                span = " and ".join(format_quantity(each, unit, 6) for each in (min(found), max(found)))
                raise listed.error(f'{lab} measured it at {span}; choose one with a column "{name}" here')
        used = {lab: found[0] for lab, found in by_lab.items()}
        if used and max(used.values()) > min(used.values()) * (1 + _SAME):
            both = " and ".join(f"by {lab} at {format_quantity(at, unit, 6)}" for lab, at in used.items())
            source.warnings.append(
                f"standard {listed.name} was measured {both}; the difference includes that"
            )


def _review_serial(source: Source, standard: Standard, pilot: str, lines: Sequence[Line]) -> Iterator[str]:
    """One series in 20 seems correlated by chance, so only a series that matters is warned of.

    Gives the others.
    """
    for lab, line, used in zip(
        (pilot, standard.owner), lines, (standard.pilot_u_a, standard.u_pred), strict=True
    ):
        if (serial := line.serial) is None or not serial.suspect:
            continue
        u = line.u_a * math.sqrt(serial.count / serial.effective)
        if (u**2 - used**2) > _MATTERS * (standard.u**2 - standard.pilot_u_b**2):
            source.warnings.append(
                f"standard {standard.name}: {lab}'s successive readings are correlated (r = {serial.r:.2f}), "
                f"so these {serial.count} are worth about {serial.effective:.0f} independent ones, and their "
                f"u is nearer {format_uncertainty(u)} than {format_uncertainty(used)}; allow for it in "
                f"{'pilot_u_A' if line is lines[0] else 'u_A'}"
            )
        else:
            yield f"{standard.name} by {lab}"


def _type_b(source: Source, listed: _Listed, column: str, readings: Sequence[Reading], line: Line) -> float:
    if not math.isnan(listed.stated[column]):
        return listed.stated[column]
    if math.isnan(u := line.u_b):
        raise listed.error(f"no type B uncertainty; give {column} here, or u with each reading")
    if u <= 1e-6 * readings[0].u_a or u == 0:
        source.warnings.append(
            f"{readings[0].lab}'s results hold no type B term; give {column} in {listed.table.path.name}"
        )
    return u


def _standard(
    source: Source, listed: _Listed, pilot: str, readings: Sequence[Reading], corrections: Corrections
) -> Standard:
    pilots, owners = _sides(listed, pilot, readings)
    _check_settings(source, listed, readings, corrections)
    series: list[Series] = []
    u_corrections: dict[int, float] = {}
    for lab, side in ((pilot, pilots), (listed.owner, owners)):
        values = np.array([reading.value for reading in side] or [listed.stated["stated_value"]])
        values, u = corrections.apply(lab, listed.name, listed.point, side, values)
        u_corrections |= u
        series.append(Series(np.array([reading.time for reading in side]), values))
        check_readings(source, side, series[-1])
    time = float(series[0].times.mean())
    at_pilot = line_at(series[0], pilots, time)  # at the mean date, this is the mean
    pilot_value, pilot_u_a = at_pilot.value, at_pilot.u_a
    if not math.isnan(listed.stated["pilot_u_A"]):
        pilot_u_a = listed.stated["pilot_u_A"]
    elif math.isnan(pilot_u_a):
        raise listed.error("too few readings by the pilot for a type A uncertainty; give three, or pilot_u_A")
    if owners:
        own = line_at(series[1], owners, time)
        if math.isnan(own.slope) or math.isnan(own.u_a):
            raise listed.error(
                f"too few readings by {listed.owner}: a line needs two dates, and three readings unless each "
                "has its u_A; add more, or give stated_value and stated_u_pred instead"
            )
        if not series[1].times.min() <= time <= series[1].times.max():
            source.warnings.append(
                f"standard {listed.name}: {listed.owner}'s readings all lie on one side of the pilot's date, "
                f"{format_date(time)[:10]}, so its value is extrapolated"
            )
    else:
        own = Line(float(series[1].values[0]), u_a=listed.stated["stated_u_pred"])
        series[1] = Series(np.empty(0), np.empty(0))
    standard = Standard(
        name=listed.name,
        owner=listed.owner,
        point=listed.point,
        time=time,
        pilot_value=pilot_value,
        lab_value=own.value,
        slope=own.slope,
        u_pred=own.u_a,
        u_a=float(np.nan_to_num(listed.stated["u_A"])),
        u_b=_type_b(source, listed, "u_B", owners, own),
        pilot_u_a=pilot_u_a,
        pilot_u_b=_type_b(source, listed, "pilot_u_B", pilots, at_pilot),
        u_corrections=u_corrections,
        pilot_series=series[0],
        lab_series=series[1],
        # A stated type B term replaces that of the readings, with all that they name.
        lab_error=own.error if math.isnan(listed.stated["u_B"]) else None,
        pilot_error=at_pilot.error if math.isnan(listed.stated["pilot_u_B"]) else None,
    )
    standard = replace(standard, correlated=list(_review_serial(source, standard, pilot, (at_pilot, own))))
    if abs(standard.difference) > WILD * standard.u:
        source.warnings.append(
            f"standard {listed.name}: {listed.owner}'s value, {own.value:.6g}, is far from the pilot's, "
            f"{pilot_value:.6g}; {blunder(own.value, pilot_value, WILD * standard.u)}"
        )
    return standard


def _average(standards: Sequence[Standard], common: set[int]) -> tuple[float, float, float]:
    """A laboratory's difference from the pilot, its u, and the part of that which is not the standards'.

    Type A terms average down; type B terms and corrections do not.
    """
    type_a = math.hypot(*(each.u_a for each in standards))
    scatter = math.hypot(*(u for each in standards for u in (each.pilot_u_a, each.u_pred)))
    numbers = {number for each in standards for number in each.u_corrections} - common
    corrections = [fmean(each.u_corrections.get(number, 0.0) for each in standards) for number in numbers]
    u = math.hypot(type_a / len(standards), fmean(each.u_b for each in standards), *corrections)
    return fmean(each.difference for each in standards), math.hypot(u, scatter / len(standards)), u


def _named_errors(
    pilots: Sequence[Standard], owned: Sequence[Sequence[Standard]], pilot_u: float
) -> tuple[list[Uncertain], Floats]:
    """The named part of each result's error, the pilot's first, and what that adds to its variance.

    The pilot's errors cancel only as far as they were the same for every standard. A certificate renewed
    between two visits, or its reference's drift, stays in the results.
    """

    def mean(errors: Sequence[Uncertain | None]) -> Uncertain:
        return total(each for each in errors if each is not None) / len(errors)

    usual = mean([each.pilot_error for each in pilots])
    errors, more = [usual * min(pilot_u / (usual.u or 1.0), 1.0)], [0.0]
    for standards in owned:
        own, by_pilot = mean([each.lab_error for each in standards]), [each.pilot_error for each in standards]
        errors.append(own if None in by_pilot else own + usual - mean(by_pilot))
        more.append(errors[-1].u ** 2 - own.u**2)
    return errors, np.array(more)


def _results(
    source: Source, star: Star, standards: Sequence[Standard], corrections: Corrections, eligible: Eligibility
) -> Results:
    pilot, point = source.lab(["star", "pilot"], star.pilot), standards[0].point
    by_owner: dict[str, list[Standard]] = {}
    for each in standards:
        by_owner.setdefault(each.owner, []).append(each)
    common: set[int] = set()
    for number, entry in enumerate(star.corrections):
        by_pilot = source.labs.get(entry.lab) == pilot
        if entry.common and not by_pilot:
            raise source.error(["star", "corrections", number, "common"], "this is for the pilot's alone")
        # What the pilot adds to every standard alike cancels between laboratories, like its type B term.
        if entry.common or (by_pilot and len({each.u_corrections.get(number) for each in standards}) == 1):
            common.add(number)
    own = by_owner.pop(pilot, standards)  # its own standards only check the method
    pilot_u = math.hypot(
        fmean(each.pilot_u_b for each in own),
        math.hypot(*(each.pilot_u_a for each in own)) / len(own),
        *(fmean(each.u_corrections.get(number, 0.0) for each in own) for number in common),
    )
    if star.pilot_u is not None:
        pilot_u = corrections.pick(["star", "pilot_u"], star.pilot_u, "", point)
    found = {pilot: (0.0, pilot_u, pilot_u)} | {
        lab: _average(owned, common) for lab, owned in by_owner.items()
    }
    for lab, (_, u, _) in found.items():
        if u == 0:
            raise source.error(["star"], f"{lab} has an uncertainty of zero at {point}; state the real one")
    x, u, reported = (np.array(column, dtype=np.float64) for column in zip(*found.values(), strict=True))
    errors: list[Uncertain] = []
    if any(each.lab_error or each.pilot_error for each in standards):
        errors, more = _named_errors(own, list(by_owner.values()), pilot_u)
        u, reported = (np.sqrt(each**2 + more, dtype=np.float64) for each in (u, reported))
    admitted = np.array([eligible(lab, point) for lab in found])
    return Results(
        point,
        list(found),
        x,
        u,
        admitted,
        np.where(reported > 0, reported, u),
        np.full(len(x), math.inf),
        errors=errors,
    )


def evaluate_star(
    source: Source, star: Star, load: LoadResults | None
) -> tuple[list[Results], list[Standard], bool]:
    """The results at each point, the standards behind them, and whether any archive was simulated."""
    table = source.table(
        star.standards, ["standard", "owner"], (*_TERMS, "stated_value", "point"), results=True
    )
    names = Names(table.text("standard"))
    source.lab_column(table, "owner")
    pilot = source.labs.add(star.pilot)
    source.point_column(table)
    readings = read_readings(source, star, names, load)  # first, because they set the unit
    listing = _list_standards(source, table, names)
    source.read_labs()
    corrections, eligible = Corrections(source, star, names), Eligibility(source)
    by_point: dict[str, list[Standard]] = {point: [] for point in source.selected(e.point for e in listing)}
    taken: set[int] = set()
    for listed in listing:
        chosen = [each for each in readings.by_standard.get(listed.name, []) if listed.includes(each)]
        if not taken.isdisjoint(map(id, chosen)):
            raise listed.error(
                'its readings also fit another point; add a column "frequency" or "level" here'
            )
        taken.update(map(id, chosen))
        if listed.point in by_point:
            by_point[listed.point].append(_standard(source, listed, pilot, chosen, corrections))
    for name, found in readings.by_standard.items():
        if spare := sum(id(each) not in taken for each in found):
            source.warnings.append(
                f"standard {name}: readings that fit no point are left out ({spare} of them)"
            )
    corrections.check_all_used()
    if series := [name for found in by_point.values() for each in found for name in each.correlated]:
        source.notes.append(
            "Successive readings seem correlated, though too little to add a tenth to any u, in these "
            f"series: {', '.join(series)}."
        )
    results = [_results(source, star, found, corrections, eligible) for found in by_point.values()]
    return results, [each for found in by_point.values() for each in found], readings.simulated
