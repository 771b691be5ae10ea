"""The comparisons that a ladder is built from: each run's results, free of their reference's certificate."""

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, date, datetime
from typing import Any

from ...config.acdc.measure import AcDcMeasure
from ...config.certificate import Certificate
from ...config.errors import InputError
from ...config.recipe import Recipe
from ...config.setup import Setup
from ..acdc.method import MICRO, certified_factor
from ..evaluate import evaluate
from ..inputs import Inputs, midnight
from ..records import Record
from ..results import Result, name_of
from ..uncertainty.uncertain import Uncertain, without_traces


@dataclass
class Comparisons:
    """Each result's quantity is 1e6 ln((1 + δ of test) / (1 + δ of reference)).

    Each range of a standard counts as a standard, under a name like "792A (2.2 V range)".
    """

    results: list[Result] = field(default_factory=list[Result])
    # By standard: each different certificate, with the first archive that has it.
    certificates: dict[str, dict[str, Certificate]] = field(default_factory=dict[str, dict[str, Certificate]])
    due: dict[str, date] = field(default_factory=dict[str, date])
    # By standard, where it is stated: the drift in a year, and the time from which it runs.
    drifts: dict[str, tuple[Uncertain, float]] = field(default_factory=dict[str, tuple[Uncertain, float]])
    archives: list[tuple[str, str]] = field(default_factory=list[tuple[str, str]])  # names and digests
    warnings: list[str] = field(default_factory=list[str])
    # Warnings about a standard's certificate, which count only if the ladder starts from it.
    cautions: dict[str, list[str]] = field(default_factory=dict[str, list[str]])
    # By such a name: the standard and the range.
    ranged: dict[str, tuple[str, str]] = field(default_factory=dict[str, tuple[str, str]])
    budgeted: bool = False
    simulated: bool = False


def gather(records: Iterable[tuple[str, Record]], recipe: Recipe | None = None) -> Comparisons:
    """From records with their files' names, one at a time. Raises InputError."""
    recipe, found = recipe or Recipe(), Comparisons()
    runs: dict[str, str] = {}
    facts: dict[tuple[str, str], tuple[str, str]] = {}
    simulated: set[bool] = set()
    unused = set(recipe.certificates)
    for name, record in records:
        if record.run in runs:
            raise InputError(f"{name}: the same run as {runs[record.run]}, so it would count twice")
        if runs and recipe.excluded:
            raise InputError("a recipe's exclusions are numbered within one archive, but several are given")
        runs[record.run] = name
        standards = record.setup.station.standards
        newer = {standard: each for standard, each in recipe.certificates.items() if standard in standards}
        unused -= newer.keys()
        own = replace(recipe, certificates=newer)
        try:
            setup = record.setup.with_certificates(newer)
            evaluation = evaluate(record, own)
        except InputError as error:
            raise InputError(*(f"{name}: {problem}" for problem in error.problems)) from None
        if record.status != "complete":
            found.warnings.append(f"{name}: this run is not complete, but {record.status}")
        inputs, before = Inputs(setup, own), len(found.results)
        for result in evaluation.results:
            measure = setup.campaign.measure[result.measure]
            if isinstance(measure, AcDcMeasure) and math.isfinite(result.value):
                found.results.append(_relative(inputs, measure, result))
                for arm in measure.arms:
                    if arm.own_range:
                        found.ranged[arm.title] = arm.name, arm.own_range
                    inputs.drift(arm.name, result.time)  # for its warnings, which a bare difference lacks
                    since, rate = standards[arm.name].calibrated, inputs.rate(arm.name)
                    if since and rate is not None and arm.name not in newer:
                        latest = max(
                            found.drifts.get(arm.name, (rate, -math.inf)),
                            (rate, midnight(since)),
                            key=lambda each: each[1],
                        )
                        found.drifts[arm.name] = latest
                for key, fact in _identities(record, measure):
                    if (first := facts.setdefault(key, (fact, name)))[0] != fact:
                        raise InputError(
                            f"{name}: {key[0]} has the {key[1]} {fact} here, but {first[0]} in {first[1]}; "
                            "in a ladder, one name must mean one standard"
                        )
        found.warnings += [f"{name}: {each}" for each in evaluation.warnings if each not in inputs.subjects]
        for warning, standard in inputs.subjects.items():
            found.cautions.setdefault(standard, []).append(warning)
        if len(found.results) == before:
            found.warnings.append(f"{name}: it has no result of an ac-dc run, and is left out")
            continue
        found.budgeted |= bool(setup.budgets)
        simulated.add(record.simulated)
        found.archives.append((name, record.digest))
        for standard, certificate in setup.certificates.items():
            held = found.certificates.setdefault(standard, {})
            if all(each.points != certificate.points for each in held.values()):
                held[name] = certificate
            if standard not in newer and (due := standards[standard].due):
                found.due[standard] = max(due, found.due.get(standard, due))
    if unused:
        raise InputError(f'the recipe has a certificate for "{min(unused)}", which no archive knows')
    if len(simulated) > 1:
        found.warnings.append("Some of these runs are simulated, and some are not.")
    found.simulated = True in simulated
    for title, (standard, label) in found.ranged.items():
        _hand_down(found, standard, title, label)
    return found


def _hand_down(found: Comparisons, standard: str, title: str, label: str) -> None:
    """What is known of a standard holds for its range."""
    for archive, certificate in found.certificates.get(standard, {}).items():
        with suppress(ValueError):  # this range is not certified
            if certificate.ranges:
                own = certificate.on_range(label)
                found.certificates.setdefault(title, {})[archive] = own
    tables: list[dict[str, Any]] = [found.due, found.drifts, found.cautions]
    for table in tables:
        if standard in table:
            table[title] = table[standard]


def ladder_hint(setup: Setup, archive: object) -> str | None:
    """The next step, where a campaign's comparisons build on each other and so are not yet the answer."""
    measures = [each for each in setup.campaign.measure if isinstance(each, AcDcMeasure)]
    tested = {arm.title for each in measures for arm in each.arms[1:]}
    if not any(each.bare_difference and each.reference.title in tested for each in measures):
        return None
    levels = {(arm.title, each.level) for each in measures for arm in each.arms}
    steps = len(levels) > len({name for name, _ in levels})
    flag = ' --level-dependence "U ppm", with U the standard uncertainty of a step between levels' * steps
    return f'These comparisons form a ladder. To solve it: nullpoint ladder "{archive}"{flag}'


def overdue(found: Comparisons, standard: str) -> list[str]:
    last = datetime.fromtimestamp(max(each.span[1] for each in found.results), UTC).date()
    due = found.due.get(standard, last)
    return [f"the certificate of {standard} was due on {due}, before the last comparison"] * (due < last)


def _identities(record: Record, measure: AcDcMeasure) -> Iterator[tuple[tuple[str, str], str]]:
    for arm in measure.arms:
        if serial := record.setup.station.standards[arm.name].serial:
            yield (arm.name, "serial number"), f'"{serial}"'
        if arm.partner:  # its δ includes its converter's, unless a certificate takes that out
            paired = arm.as_pair or measure.bare_difference
            yield (arm.name, "converter"), f"{arm.standard} counted in" if paired else "taken out"


def _relative(inputs: Inputs, measure: AcDcMeasure, result: Result) -> Result:
    ratio = 1 + result.quantity / MICRO
    for known in measure.known():
        if not known.partner:  # the very input that the result was multiplied by, so it cancels
            ratio /= certified_factor(measure, known, result.frequency, result.time, inputs)
    if ratio.value <= 0:
        raise InputError(f"{result.standard} differs from {result.reference} by 100 % or more")
    quantity = without_traces(ratio.log() * MICRO, result.quantity.u)
    names = quantity.contributions()
    return replace(
        result,
        sequence="acdc",  # a fast run and a classic one measure the same thing
        standard=name_of(result),
        reference=measure.reference.title,
        extras={key: each for key, each in result.extras.items() if key not in ("range", "reference_range")},
        quantity=quantity,
        u_a=result.u_a / (1 + result.value / MICRO),
        components=[each for each in result.components if each.name in names],
    )
