"""`nullpoint analyze --combine`: one row for each point, however many days it was measured on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ...analysis.documents.document import Block, Notice, Paragraph, Table
from ...analysis.documents.rounding import format_uncertainty
from ...analysis.evaluate import evaluate
from ...analysis.ladder.days import combine_days, day_warnings
from ...analysis.reports.figures import result_cells
from ...analysis.reports.words import counted
from ...analysis.results import Result
from ...config.errors import InputError
from ...config.quantities import format_quantity
from .results import load_record, plugin_methods
from .survey import Row, Survey

_METHOD = (
    "Each day weighs alike. u(A) is the larger of the days' standard deviation of the mean, and what the "
    "scatter within them gives, with N − 1 degrees of freedom for N days. s(days) is the scatter between "
    "days beyond that within them. Where a recipe states it, as between_days, it and the runs keep their own "
    "degrees of freedom. Type B is not averaged down."
)


@dataclass(frozen=True)
class Combined(Survey):
    points: Sequence[Row] = ()

    @property
    def rows(self) -> list[Row]:
        return sorted(self.points, key=lambda row: row.order)

    def blocks(self) -> list[Block]:
        header = ["Standard", "Reference", "Level", "Frequency", "n", "Value", "u(A)", "u", "dof", "k", "U"]
        header += ["Unit", "Runs", "Days", "s(days)"]
        caption = f"Combined results of {counted(len(self.entries), 'archive')}"
        caption += " (SIMULATED)" * self.simulated
        caption += f" (INCOMPLETE: {len(self.unread)} more could not be analysed)" * bool(self.unread)
        table = Table(header, [row.cells for row in self.rows], caption, labels=2)
        # Each run's own results stay in view, with what a recipe changed in them.
        apart = Survey(self.request, self.entries, self.unread, ()).blocks()
        return [*apart, table, Paragraph(_METHOD), *map(Notice, self.warnings)]


def combined(found: Survey) -> Combined:
    """The archives are read again here, since shared inputs do not survive the way from another process."""
    request, results = found.request, list[Result]()
    serials: dict[str, tuple[str, object]] = {}
    for entry in found.entries:
        record, recipe = load_record(entry.path), request.recipe
        standards = record.setup.station.standards
        if recipe:
            own = {
                name: each for name, each in recipe.certificates.items() if name in record.setup.certifiable
            }
            recipe = replace(recipe, certificates=own)
        chosen = list(
            filter(request.wants, evaluate(record, recipe, plugin_methods(request.station)).results)
        )
        for name in {each.standard for each in chosen} & standards.keys():
            if (serial := standards[name].serial) and serials.setdefault(name, (serial, entry.path))[
                0
            ] != serial:
                raise InputError(
                    f'{entry.path}: {name} has the serial number "{serial}" here, but "{serials[name][0]}" '
                    f"in {serials[name][1]}; results of two standards are not combined"
                )
        results += chosen
    if len({entry.simulated for entry in found.entries}) > 1:
        simulated = next(entry.path for entry in found.entries if entry.simulated)
        raise InputError(f"{simulated}: a simulated run is not combined with real ones; leave it out")
    points = combine_days(results)
    warnings = [
        f"{each.standard} at {format_quantity(each.frequency, 'Hz')}: its runs are all of one day, so their "
        "scatter stands in for that between days"
        for each in points
        if each.extras.get("days") == 1 and each.extras.get("between_days") == "observed"
    ]
    return Combined(
        request,
        found.entries,
        found.unread,
        [*found.warnings, *warnings, *day_warnings(points)],
        points=list(map(_row, points)),
    )


def _row(result: Result) -> Row:
    json = {"days": 1, "runs": 1, "s_between": None, "between_days": None} | result.to_json()
    between = result.extras.get("s_between")
    cells = [*result_cells(result), result.unit, str(json["runs"]), str(json["days"])]
    cells.append(format_uncertainty(between) if isinstance(between, float) else "–")
    return Row((result.standard, result.level, result.frequency, result.time), json, cells)
