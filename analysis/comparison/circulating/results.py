"""From a circulating comparison's tables to each point's corrected results."""

import numpy as np

from ....config.comparison.names import Names
from ....config.comparison.source import Source
from ..outcome import Circulation, LoopFit, Results
from ..reference import Eligibility, check_size
from .loops import fit_loops, in_loops
from .pilot import correct, participants, warn_of_extrapolation
from .rows import Row, check_rows, read_rows, stated_steps, warn_of_settings

_OPTIONAL = ("point", "date", "role", "dof", "standard")
MOST_ROWS = 2000  # at one point, with the pilot's checks


def circulate(source: Source) -> tuple[list[Results], list[Circulation], list[LoopFit]]:
    spec = source.spec
    columns = ["lab", "value", ("u", "U"), *(step.applies_to for step in spec.step if step.applies_to)]
    columns += ["date"] if spec.drift or any(step.after for step in spec.step) else []
    tables = [
        source.table(path, columns, _OPTIONAL, results=True)
        for path in source.paths(["results"], spec.results)
    ]
    source.check_k(["k"], spec.k, tables)
    rows: dict[str, list[Row]] = {}
    for table in tables:
        read_rows(source, table, rows)
    if not rows:
        raise tables[0].error(None, None, "too few results: there are none")
    source.read_labs()
    points, eligible = source.selected(rows), Eligibility(source)
    steps = [stated_steps(source, step.table, points) if step.table else None for step in spec.step]
    standards = Names(row.standard for found in rows.values() for row in found if row.standard)
    results: list[Results] = []
    circulations: list[Circulation] = []
    loops: list[LoopFit] = []
    for point in points:
        here, stated = rows[point], [step[point] if step else None for step in steps]
        together = in_loops(source, here)
        check_rows(source, point, here, loops=together)
        warn_of_settings(source, point, here)
        check_size(source, point, len({row.lab for row in here if not row.monitor}))
        if len(here) > MOST_ROWS and (together or spec.drift):
            raise source.error([], f"{len(here)} results at {point} are more than the limit of {MOST_ROWS}")
        if together:
            found, fit = fit_loops(source, point, here, stated, standards, eligible)
            loops.append(fit)
        else:
            if named := [number for number, step in enumerate(spec.step) if step.standard]:
                raise source.error(
                    ["step", named[0], "standard"], "this needs [loops]; add it, or remove this"
                )
            circulations.append(each := correct(source, point, here, stated))
            admitted = np.array([eligible(row.lab, point) for row in here if not row.monitor], dtype=bool)
            found = participants(each, here, admitted)
        results.append(found)
    warn_of_extrapolation(source, circulations)
    return results, circulations, loops
