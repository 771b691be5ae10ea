"""Whether U still covers the truth once results are combined, chained through tables, or extrapolated.

Readings come from the simulated bench. Each trial then draws the true error of every certificate and budget
term from its stated distribution. The last part predicts real capacitors, of CCEM-K4.2017.

    python benchmarks/coverage_chain.py [--seeds 1000] [--first-seed 0] [--part days]
"""

import argparse
import csv
import math
import runpy
import shutil
import sys
import tempfile
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

import nullpoint.config
from nullpoint.acq.exchange.export_tables import Run, results_sheet
from nullpoint.acq.exchange.sheets import write_csv
from nullpoint.acq.reanalysis.histories import load_history
from nullpoint.acq.running.simulation import simulate
from nullpoint.analysis import Record, Result, Uncertain, fit_drift
from nullpoint.analysis.evaluate import evaluate
from nullpoint.analysis.ladder.comparisons import gather
from nullpoint.analysis.ladder.days import combine_days
from nullpoint.analysis.ladder.evaluate import solve_ladder
from nullpoint.analysis.ladder.report import certificate_tables
from nullpoint.analysis.results import Component
from nullpoint.analysis.scatter import with_between_days
from nullpoint.analysis.uncertainty.shared import shared_error
from nullpoint.analysis.uncertainty.uncertain import coverage_factor
from nullpoint.config.budget.model import Budget, Estimate, Term
from nullpoint.config.certificate import Certificate, CertificatePoint, load_certificate
from nullpoint.config.recipe import BetweenDays, Recipe
from nullpoint.config.tables.reader import TableOptions, parse_date

EXAMPLES = Path(nullpoint.config.__file__).parent / "examples"
TARGET = 0.93
DAY = 86400.0
PER_BENCH = 10  # trials that share one bench's readings
Trials = dict[str, list[bool]]  # a name in brackets is for comparison, and has no target


def covers(number: Uncertain, truth: float) -> bool:
    return abs(number.value - truth) <= coverage_factor(number.dof) * number.u


def days(seeds: range) -> Trials:
    """Normal scatter within days and between them. The worst ratio of the two is given."""
    found: Trials = {}
    for count, stated in ((2, False), (3, False), (5, False), (2, True)):
        each = [[_days(seed, count, between, stated) for seed in seeds] for between in (0.3, 1, 3, 10)]
        found[f"{count} days" + ", with their scatter stated" * stated] = min(each, key=sum)
    return found


def _days(seed: int, count: int, between: float, stated: bool) -> bool:
    random, results = np.random.default_rng([seed, count, round(10 * between)]), list[Result]()
    known = BetweenDays(s=1e-6 * between * math.sqrt(random.chisquare(20) / 20), dof=20) if stated else None
    for day in range(count):
        values = random.normal(random.normal(0, between), math.sqrt(12), 12)
        u, time = float(values.std(ddof=1)) / math.sqrt(12), day * DAY
        quantity, parts = Uncertain(values.mean(), u, 11, "Scatter"), [Component("Scatter", u, 11, "A")]
        result = Result("acdc", "X", 1, 1e3, "µV/V", quantity, u, 11, 12, time, (time, time), 0, "R", parts)
        results.append(with_between_days(result, known))
    return covers(combine_days(results)[0].quantity, 0.0)


def _campaign(folder: Path, example: str, measure: int, keys: Mapping[str, Any]) -> Path:
    shutil.copytree(EXAMPLES / example, folder, dirs_exist_ok=True)
    campaign = tomllib.loads((folder / "campaign.toml").read_text("utf-8"))
    own = {key: value for key, value in (campaign["measure"][measure] | keys).items() if value is not None}
    (folder / "campaign.toml").write_text(tomli_w.dumps(campaign | {"measure": [own]}), "utf-8")
    return folder / "campaign.toml"


def _certificate(frequency: float, value: float, u: float, unit: str) -> Certificate:
    return Certificate(unit=unit, points=[CertificatePoint(frequency=frequency, value=value, u=u)])


def _budget(random: np.random.Generator, u: float, unit: str) -> Budget:
    """The simulated bench has no such error, so a wrong correction for it stands in."""
    return Budget(
        unit=unit, terms=[Term(name="Set-up", estimates=[Estimate(value=random.normal(0, u), u=u)])]
    )


def ladder(seeds: range) -> Trials:
    """PMJTC-2 gets a table from one rung, and is the next campaign's reference on the same tee."""
    found: Trials = {"Ladder through a certificate table": [], "(the same, without the column shared)": []}
    keys = {"frequencies": ["100 kHz"], "repeats": 6, "readings": 1, "warm_up": "10 min"}
    with tempfile.TemporaryDirectory() as name:
        paths = [_campaign(Path(name) / str(n), "acdc-ladder", n, keys) for n in (0, 2)]
        for seed in seeds[::PER_BENCH]:
            planted = {f"PMJTC-{n}": {"difference": f"{3 * n} ppm"} for n in (2, 3)}
            first, second = (
                simulate(path, {"seed": 2 * seed + n, "standards": planted}) for n, path in enumerate(paths)
            )
            truths = [
                run.bench.truth(each, 1.4, 1e5, 0) or 0.0
                for run, each in ((first, "PMJTC-1"), (second, "PMJTC-3"))
            ]
            record, random = _referred(second.record), np.random.default_rng(seed)
            for _ in range(PER_BENCH):
                budget = _budget(random, 0.5, "µV/V")
                anchor = _certificate(1e5, truths[0] + random.normal(0, 3e-7), 3e-7, "µV/V")
                solved = solve_ladder(gather([("first", first.record)], Recipe({"PMJTC-1": anchor}, budget)))
                text = certificate_tables(solved)["PMJTC-2"]
                plain = "\n".join(line.rpartition(",")[0] for line in text.splitlines())
                for trials, table in zip(found.values(), (text, plain), strict=True):
                    (path := Path(name) / "table.csv").write_text(table, "utf-8")
                    (result,) = evaluate(record, Recipe({"PMJTC-2": load_certificate(path)}, budget)).results
                    trials.append(covers(result.quantity, truths[1] * 1e6))
    return found


def _referred(record: Record) -> Record:
    """As if its campaign had named the reference's certificate."""
    measures = [each.model_copy(update={"bare_difference": False}) for each in record.setup.campaign.measure]
    campaign = record.setup.campaign.model_copy(update={"measure": measures})
    return replace(record, setup=replace(record.setup, campaign=campaign))


def history(seeds: range) -> Trials:
    """Four quarterly runs, the certificate renewed after two, exported and predicted two years on."""
    found: Trials = {"History across a renewed certificate": [], "(the same, with type B as one term)": []}
    keys = {"standards": ["C10-A"], "frequencies": ["1 kHz"], "schedule": None}
    still = {"drift": "0 µF/F/year", "temperature_coefficient": "0 1/K", "pressure_coefficient": "0 1/hPa"}
    still |= {"frequency_coefficient": "0 1/kHz", "voltage_coefficient": "0 1/V"}
    steady = {"C10-A": still | {"deviation": "-3 µF/F"}, "C10-REF": still | {"deviation": "1.4 µF/F"}}
    start = datetime(2026, 3, 2, 8, tzinfo=UTC)
    with tempfile.TemporaryDirectory() as name:
        path, table = _campaign(Path(name), "capacitance-meter", 0, keys), Path(name) / "history.csv"
        for seed in seeds[::PER_BENCH]:
            benches = ({"seed": 4 * seed + n, "start": start + timedelta(91 * n)} for n in range(4))
            runs = [simulate(path, bench | {"standards": steady}) for bench in benches]
            later, random = (start + timedelta(1000)).timestamp(), np.random.default_rng(seed)
            reference, truth = (
                runs[0].bench.truth(each, 15, 1e3, start.timestamp()) or 0.0 for each in ("C10-REF", "C10-A")
            )
            for _ in range(PER_BENCH):
                budget, exported = _budget(random, 0.02, "µF/F"), list[Run]()
                for run, error in zip(runs, np.repeat(random.normal(0, 5e-8, 2), 2), strict=True):
                    recipe = Recipe({"C10-REF": _certificate(1e3, reference + error, 5e-8, "µF/F")}, budget)
                    exported.append(Run.of(path, run.record, evaluate(run.record, recipe)))
                with table.open("wb") as file:
                    write_csv(results_sheet(exported), file)
                read = load_history(
                    [table], TableOptions(), column="value", labels={}, nominal={}, corrected=[], dated=True
                )
                errors = [shared_error(each) for each in read.shared]
                models: list[dict[str, Any]] = [
                    {"shared": errors},
                    {"u_common": max(each.u for each in errors)},
                ]
                for trials, model in zip(found.values(), models, strict=True):
                    drift = fit_drift(read.times, read.values, read.u, dof=read.dof, **model)
                    trials.append(covers(drift.at(later), truth * 1e6))
    return found


def circulating(seeds: range) -> dict[str, float]:
    """With three pilot checks. Each trial gives the share of its laboratories, or pairs, that are covered."""
    coverage = runpy.run_path(str(Path(__file__).with_name("coverage_circulating.py")))["coverage"]
    return {f"Circulating, {name}": share for name, share in coverage(len(seeds), seeds.start).items()}


def held_out(_: range) -> Trials:
    """Each series of 20 results or more, from its first half. Later fortnights of 3 or more are averaged."""
    series: dict[tuple[str, str], list[tuple[float, float]]] = {}
    with (EXAMPLES / "ccem-k4-2017/readings.csv").open(encoding="utf-8-sig") as file:
        for row in csv.DictReader(file):
            result = parse_date(row["date"]), float(row["value (µF/F)"])
            series.setdefault((row["lab"], row["standard"]), []).append(result)
    found: Trials = {"Real capacitors, with a random walk": [], "(the same, with a line)": []}
    for results in (np.array(sorted(each)) for each in series.values() if len(each) >= 20):
        early, late = np.split(results, [len(results) // 2])
        fortnights = (late[:, 0] - late[0, 0]) // (14 * DAY)
        groups = [late[fortnights == each] for each in np.unique(fortnights)]
        means = [each.mean(axis=0).tolist() for each in groups if len(each) >= 3]
        for trials, walks in zip(found.values(), (True, False), strict=True):
            drift = fit_drift(early[:, 0], early[:, 1], random_walk=walks)
            trials += (covers(drift.at(time), value) for time, value in means)
    return found


PARTS: dict[str, Callable[[range], Mapping[str, list[bool] | float]]] = {
    "days": days,
    "ladder": ladder,
    "history": history,
    "circulating": circulating,
    "held-out": held_out,
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", type=int, default=1000)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--part", choices=list(PARTS), action="append")
    asked, missed = parser.parse_args(), False
    for part in asked.part or PARTS:
        for name, trials in PARTS[part](range(asked.first_seed, asked.first_seed + asked.seeds)).items():
            share, count = float(np.mean(trials)), len(trials) if isinstance(trials, list) else asked.seeds
            missed |= (short := share < TARGET and not name.startswith("("))
            print(f"{name:<58}{share:7.1%} of {count}" + f"   below {TARGET:.0%}" * short, flush=True)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
