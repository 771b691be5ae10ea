"""`nullpoint drift`: fit a standard's history and predict its value, or give an Allan deviation."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer
from typer import Option

from ...config.errors import InputError
from ..terminal import JsonFlag, print_blocks, print_json, say, warn
from . import table_flags as tables

if TYPE_CHECKING:
    from ...analysis.documents.document import Block
    from ...analysis.drift.fit import Drift
    from ...config.history import Floats, History

T = TypeVar("T")
Text = str | None


def command(
    files: Annotated[list[Path], typer.Argument(help="Archives, or tables of date and value.")],
    at: Annotated[Text, Option(help="The date to predict for. [default: that of the last result]")] = None,
    standard: Annotated[Text, Option(help="Choose one standard's results.")] = None,
    frequency: Annotated[Text, Option(help='Choose the results at one frequency, like "1 kHz".')] = None,
    level: Annotated[Text, Option(help="Choose the results at one voltage or current.")] = None,
    where: Annotated[list[str] | None, Option(help="Choose by any column, like lab=PTB.")] = None,
    column: Annotated[
        str, Option(help="The column of values in a table or log; #2 is the second.")
    ] = "value",
    weighted: Annotated[
        bool | None, Option("--weighted/--unweighted", help="[default: weighted, if the results have a u]")
    ] = None,
    birge: Annotated[bool, Option("--birge", help="Enlarge a weighted fit's u by the Birge ratio.")] = False,
    random_walk: Annotated[
        bool, Option("--random-walk", help="Let the value wander about the line, as real standards do.")
    ] = False,
    quadratic: Annotated[bool, Option("--quadratic", help="Add a quadratic term.")] = False,
    settling: Annotated[bool, Option("--settling", help="Add an exponential settling.")] = False,
    time_constant: Annotated[Text, Option(help='Of the settling, like "20 d". [default: fitted]')] = None,
    step: Annotated[list[str] | None, Option(help='DATE, or with a known size "DATE=0.12 +- 0.02".')] = None,
    temperature_coefficient: Annotated[Text, Option(help='"fit", or like "-10 +- 2 nF/F/K".')] = None,
    pressure_coefficient: Annotated[Text, Option(help='"fit", or like "1.1 +- 0.2 nF/F/hPa".')] = None,
    frequency_coefficient: Annotated[Text, Option(help='"fit", or like "-50 +- 8 nF/F/kHz".')] = None,
    voltage_coefficient: Annotated[Text, Option(help='"fit", or like "0.3 +- 0.1 nF/F/V".')] = None,
    reference_temperature: Annotated[Text, Option(help="To correct to. [default: 23 degC]")] = None,
    reference_pressure: Annotated[Text, Option(help="To correct to. [default: 1013.25 hPa]")] = None,
    reference_frequency: Annotated[Text, Option(help="To correct to.")] = None,
    reference_voltage: Annotated[Text, Option(help="To correct to.")] = None,
    allan: Annotated[
        bool, Option("--allan", help="Give the Allan deviation; with --at, the fit too.")
    ] = False,
    interval: Annotated[Text, Option(help='Between readings that have no times, like "2 s".')] = None,
    report: Annotated[Path | None, Option(help="Write a report, as .html or .pdf.")] = None,
    json: JsonFlag = False,
    date_order: tables.DateOrder = None,
    date_format: tables.DateFormat = None,
    timezone: tables.Timezone = None,
    decimal: tables.DecimalMark = None,
    delimiter: tables.Delimiter = None,
    encoding: tables.Encoding = None,
    sheet: tables.Sheet = None,
    skip: tables.Skip = 0,
    ignore_lines: tables.IgnoreLines = None,
) -> None:
    """Fit a standard's drift, and predict its value at a date."""
    from ...analysis.documents.document import Document, Notice
    from ...analysis.drift.fit import fit_drift
    from ...analysis.drift.report import drift_blocks, results_blocks
    from ...analysis.uncertainty.shared import shared_error
    from ...config.history import variety
    from ...config.tables.reader import parse_date
    from ..reanalysis.histories import (
        describe,
        expand,
        load_history,
        parse_influence,
        parse_step,
        reference_changes,
    )

    options = tables.table_options(
        date_order=date_order, date_format=date_format, timezone=timezone, decimal=decimal,
        delimiter=delimiter, encoding=encoding, sheet=sheet, skip=skip, ignore_lines=ignore_lines,
    )  # fmt: skip
    corrections = {
        "temperature": (temperature_coefficient, reference_temperature),
        "pressure": (pressure_coefficient, reference_pressure),
        "frequency": (frequency_coefficient, reference_frequency),
        "voltage": (voltage_coefficient, reference_voltage),
    }
    for name, (coefficient, reference) in corrections.items():
        if reference is not None and coefficient is None:
            raise InputError(f'--reference-{name} needs --{name}-coefficient: a value, or "fit"')
    corrected = {name: (each, to) for name, (each, to) in corrections.items() if each is not None}
    fits = at is not None or not allan
    if not fits and (corrected or step or quadratic or settling or time_constant or birge or random_walk):
        raise InputError("--allan takes the readings as they are; the options of a fit need --at")
    if interval is not None and not allan:
        raise InputError("--interval belongs with --allan")
    time = None if at is None else _flag("at", lambda: parse_date(at, options))
    files = expand(files)
    history = load_history(
        files, options, column=column, labels=_labels(standard, where or []),
        nominal=_nominal(frequency, level), corrected=list(corrected), dated=fits,
    )  # fmt: skip
    warnings, unit = list(history.warnings), history.unit
    blocks: list[Block] = []
    appendix: list[Block] = []
    output: dict[str, object] = {"unit": unit}
    try:
        if fits:
            influences = {name: parse_influence(name, *flags, history) for name, flags in corrected.items()}
            fit = partial(
                fit_drift,
                _dates(history, at),
                history.values,
                history.u if _is_weighted(history, weighted, birge) else None,
                dof=history.dof,
                u_common=history.u_common,
                dof_common=history.dof_common,
                shared=[shared_error(each) for each in history.shared],
                birge=birge,
                quadratic=quadratic,
                settling=settling,
                time_constant=None
                if time_constant is None
                else _positive("time-constant", time_constant, "s"),
                steps=[parse_step(each, unit, options) for each in step or []],
                influences=influences,
            )
            line = fit()
            drift = fit(random_walk=True) if random_walk else line
            time = float(drift.times[-1]) if time is None else time
            warnings += filter(None, [*drift.warnings, drift.extrapolation(time) if drift.dated else None])
            warnings += [*reference_changes(history), *_hidden_common(history, line)]
            blocks += drift_blocks(drift, line, time, unit, influences)
            appendix += results_blocks(drift, history.values, unit)
            output |= _as_json(drift, line, time, unit)
        if allan:
            blocks += _allan(history, interval, warnings, output)
    except ValueError as error:
        raise InputError(f"{describe(files)}: {error}") from None
    if report is not None:
        from ...analysis.documents.render import write_report

        single = [
            each for name in ("standard", "point", "frequency") if len(each := variety(history, name)) == 1
        ]
        subject = ", ".join(each[0] for each in single) or files[0].stem
        title = f"{'Drift' if fits else 'Allan deviation'}: {subject}"
        write_report(Document(title, [*map(Notice, warnings), *blocks, *appendix], history.simulated), report)
        say(f"Wrote {report}")
    for warning in warnings:
        warn(warning)
    if json:
        return print_json(
            output | {"count": len(history), "simulated": history.simulated, "warnings": warnings}
        )
    if history.simulated:
        print("SIMULATED: these results come from a simulated bench")
    print_blocks(blocks)


def _flag(name: str, read: Callable[[], T]) -> T:
    try:
        return read()
    except ValueError as error:
        raise InputError(f"--{name}: {error}") from None


def _positive(name: str, text: str, unit: str) -> float:
    from ...config.quantities import parse_quantity

    if (value := _flag(name, lambda: parse_quantity(text, unit))) <= 0:
        raise InputError(f'--{name}: "{text}" must be above zero')
    return value


def _labels(standard: Text, where: list[str]) -> dict[str, str]:
    labels = {} if standard is None else {"standard": standard}
    for each in where:
        name, _, wanted = (part.strip() for part in each.partition("="))
        if not (name and wanted) or labels.setdefault(name.lower(), wanted) != wanted:
            raise InputError(f'--where: write "{each}" like lab=PTB, and name each column once')
    return labels


def _nominal(frequency: Text, level: Text) -> dict[str, float]:
    nominal = {} if frequency is None else {"frequency": _positive("frequency", frequency, "Hz")}
    if level is not None:
        name, unit = ("current", "A") if level.strip().endswith("A") else ("voltage", "V")
        nominal[name] = _positive("level", level, unit)
    return nominal


def _dates(history: "History", at: Text) -> "Floats | None":
    """None for a table with no dates, which can still give coefficients."""
    import numpy as np

    undated = np.isnan(history.times)
    if undated.any() and (at is not None or not undated.all()):
        place = history.places[int(np.argmax(undated))]
        raise InputError(f'{place}: no date; a drift fit, and --at, need a column "date"')
    return None if undated.any() else history.times


def _is_weighted(history: "History", wanted: bool | None, birge: bool) -> bool:
    import numpy as np

    missing = np.isnan(history.u)
    if wanted is False and birge:
        raise InputError("--birge is for a weighted fit; an unweighted one follows the scatter already")
    if wanted is False or (missing.all() and not (wanted or birge)):
        return False
    if missing.any():
        place = history.places[int(np.argmax(missing))]
        raise InputError(f"{place}: no uncertainty to weight this result by; give u, or use --unweighted")
    return True


def _hidden_common(history: "History", line: "Drift") -> list[str]:
    """A whole uncertainty may hold a part that all results share, and that must not average down."""
    mend = "Give its type A part in a column u_A, and the rest is kept whole."
    if history.undivided and not line.fit.weighted:
        return [f"--unweighted discards the stated u, with any part that the results share. {mend}"]
    if history.undivided and line.fit.p > 0.99:
        return [
            f"The results scatter far less than their uncertainties allow (χ² = {line.fit.chi2:.3g} for "
            f"{line.fit.dof} dof). So u seems to hold a common part, which the fit has averaged down. {mend}"
        ]
    return []


def _allan(history: "History", stated: Text, warnings: list[str], output: dict[str, object]) -> "list[Block]":
    import numpy as np

    from ...analysis.drift.allan import allan_deviation
    from ...analysis.drift.report import allan_blocks

    interval = None if stated is None else _positive("interval", stated, "s")
    spacing, gaps = np.diff(history.times), list[int]()
    timed = bool(spacing.size) and not np.isnan(spacing).any()
    if (usual := float(np.median(spacing)) if timed else 0.0) > 0:
        even = np.abs(spacing - usual) <= usual / 2
        interval = interval or (float(spacing[even].mean()) if even.any() else usual)
        if stated is None and (close := int((spacing < usual / 2).sum())):
            warnings.append(
                f"{close} of {spacing.size} intervals are far from the usual {usual:.6g} s, and shorter, "
                "but the Allan deviation takes them all as equal."
            )
    elif timed and interval is None:
        raise ValueError("most readings share their time with another; give the spacing with --interval")
    if timed and interval:
        # Times that are coarser than the readings move in ticks, which are no gaps.
        tick = float(np.median(spacing[spacing > 0])) if spacing.any() else 0.0
        gaps = (np.flatnonzero(spacing > 1.5 * max(interval, tick)) + 1).tolist()
    if gaps:
        warnings.append(
            f"{len(gaps)} of {spacing.size} intervals are far from the usual {interval:.6g} s (the longest "
            f"is {spacing.max():.6g} s). They are gaps, and no pair of averages spans one. Of the other "
            "intervals, the Allan deviation takes them all as equal."
        )
    points = allan_deviation(history.values, interval or 1.0, gaps=gaps)
    output.update(interval=interval, allan=[point._asdict() for point in points])
    return allan_blocks(points, history.unit, interval is not None)


def _as_json(drift: "Drift", line: "Drift", time: float, unit: str) -> Mapping[str, object]:
    from ...analysis.drift.report import coefficient_unit
    from ...analysis.uncertainty.uncertain import Uncertain, coverage_factor
    from ...config.tables.reader import format_date

    def pair(number: Uncertain | None) -> dict[str, object]:
        return {} if number is None else {"value": number.value, "u": number.u}

    prediction, slope, fit = drift.at(time), drift.slope(time), drift.fit
    k = coverage_factor(prediction.dof)
    walk: dict[str, object] | None = None
    if drift.random_walk:
        alone = {key: _as_json(line, line, time, unit)[key] for key in ("value", "u", "U")}
        walk = {"s_year": drift.random_walk[0], "s_noise": drift.random_walk[1], "without": alone}
    return {
        "at": format_date(time) if drift.dated else None,
        "value": prediction.value,
        "u": prediction.u,
        "dof": prediction.dof,
        "k": k,
        "U": k * prediction.u,
        "slope": slope.value if drift.dated else None,
        "u_slope": slope.u if drift.dated else None,
        "weighted": fit.weighted,
        "chi2": fit.chi2 if fit.weighted else None,
        "birge": fit.s if fit.weighted else None,
        "s": None if fit.weighted else fit.s,
        "random_walk": walk,
        "curvature": pair(drift.curvature) or None,
        "settling": pair(drift.settling) or None,
        "time_constant": pair(drift.time_constant) or None,
        "steps": [{"date": format_date(step.time), **pair(step.size)} for step in drift.steps],
        "coefficients": {
            name: {**pair(each), "unit": coefficient_unit(unit, name)}
            for name, each in drift.coefficients.items()
        },
    }
