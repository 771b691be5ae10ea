"""A comparison file, from its tables to everything that it asks for."""

from collections.abc import Sequence
from pathlib import Path

from ...config.comparison.source import Source
from .circulating.results import circulate
from .derived import closures, group_differences, ratio
from .links.linking import link
from .outcome import Circulation, Comparison, LoopFit, Standard
from .reference import evaluate_point
from .star.readings import LoadResults
from .star.results import evaluate_star

MOST_PAIRS = 10_000_000  # over all points


def evaluate_comparison(
    path: Path | str, *, all_methods: bool = False, load_results: LoadResults | None = None
) -> Comparison:
    """Raises InputError. `load_results` opens an archive, and is needed only if the file names one."""
    return evaluate(Source(Path(path)), all_methods=all_methods, load_results=load_results)


def evaluate(source: Source, *, all_methods: bool, load_results: LoadResults | None) -> Comparison:
    spec = source.spec
    if spec.key is not None:
        return link(
            source, spec.key, lambda inner: evaluate(inner, all_methods=False, load_results=load_results)
        )
    circulations: Sequence[Circulation] = ()
    loops: Sequence[LoopFit] = ()
    standards: Sequence[Standard] = ()
    simulated = False
    if spec.star is not None:
        results, standards, simulated = evaluate_star(source, spec.star, load_results)
    else:
        results, circulations, loops = circulate(source)
    results += [ratio(source, number, results) for number in range(len(spec.ratios))]
    if (pairs := sum(len(each.labs) ** 2 for each in results)) > MOST_PAIRS:
        raise source.error([], f"{pairs} pairs are more than the limit of {MOST_PAIRS}; list fewer points")
    points = [evaluate_point(source, each, all_methods=all_methods) for each in results]
    groups = [
        each for number in range(len(spec.groups)) for each in group_differences(source, number, points)
    ]
    triangles = closures(source, spec.triangle) if spec.triangle else []
    return Comparison(
        spec=spec,
        unit=source.unit,
        points=points,
        circulations=circulations,
        loops=loops,
        standards=standards,
        groups=groups,
        closures=triangles,
        warnings=source.all_warnings(),
        notes=source.notes,
        simulated=simulated or source.simulated,
    )
