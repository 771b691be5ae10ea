"""Does a bench that answers politely, and does something else, ever give a wrong result or harm a standard?

faulty  Small campaigns of both ac-dc protocols and both capacitance sequences, each run with one fault at a
        random moment. No result may be more than 2 U from the simulator's truth, and no converter may see
        more than 102 % of its rating.
sound   Every example's measures, shortened to two frequencies, half of the ac-dc ones on the ordinary bench.
        At most 1 % may stop or warn.
cost    The bench time that the proofs and the approach add to the examples `acdc` and `acdc-fast`.

    python benchmarks/faulty_benches.py [faulty] [sound] [cost] [--seeds N] [--first-seed 0] [--jobs 1]
"""

import argparse
import shutil
import sys
import tempfile
import tomllib
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import faulty_capacitance
import numpy as np
import tomli_w
from faulty_capacitance import EXAMPLES

from nullpoint.acq.planning.plan import Plan, load_plan
from nullpoint.acq.running.simulation import simulate
from nullpoint.analysis.evaluate import evaluate

Table = dict[str, Any]
KINDS = ("fixed", "fast", "capacitance", "bridge")
FREQUENCIES = ["1 kHz", "100 kHz"]
SMALL: dict[str, tuple[str, Table]] = {
    "fixed": ("acdc", {"frequencies": FREQUENCIES, "repeats": 6, "readings": 1, "warm_up": "10 min"}),
    "fast": ("acdc-fast", {"frequencies": FREQUENCIES, "target": "0.4 µV/V", "warm_up": "5 min"}),
}
# Far from the reference's, so that a bench that gives the certificate's value is far from the truth.
DIFFERENCE = {"1 kHz": "20 µV/V", "100 kHz": "45 µV/V"}
FRAIL = {"burn_out": 1.02}


class Outcome(NamedTuple):
    kind: str
    seed: int
    what: str  # the fault, or the first complaint of a sound run
    results: int = 0
    worst: float = 0.0  # the largest error, in U
    harmed: bool = False
    noticed: bool = False


def variant(folder: Path, example: str, change: Callable[[list[Table]], list[Table]]) -> Plan:
    path = Path(shutil.copytree(EXAMPLES / example, tempfile.mkdtemp(dir=folder), dirs_exist_ok=True))
    tables = tomllib.loads((path / "campaign.toml").read_text("utf-8"))
    tables["measure"] = change(tables["measure"])
    (path / "campaign.toml").write_text(tomli_w.dumps(tables), encoding="utf-8")
    return load_plan(path / "campaign.toml", sim=True)


@cache
def small(folder: Path, kind: str, level: str = "1.4 V") -> tuple[Plan, float]:
    """A campaign, and the seconds that it takes on a sound bench."""
    if kind in SMALL:
        example, keys = SMALL[kind]
        plan = variant(folder, example, lambda measures: [measures[0] | keys | {"level": level}])
    else:
        plan = load_plan(faulty_capacitance.campaigns(Path(tempfile.mkdtemp(dir=folder)))[kind], sim=True)
    return plan, float(simulate(plan).record.readings.elapsed[-1])


def acdc_mishap(random: np.random.Generator) -> Table:
    """A part of a bench file. A gain error is there from the start: a jump cannot be approached."""
    kind = str(
        random.choice(["stuck", "frozen", "floating", "gain", "swapped"], p=[0.3, 0.2, 0.2, 0.25, 0.05])
    )
    if kind == "swapped":
        return {"wiring": {"swapped_meters": True}}
    fault: Table = {"kind": kind, "instrument": str(random.choice(["meter_ref", "meter_test"]))}
    if kind == "stuck":
        fault |= {"instrument": "switch"} | [{}, {"on": "ac"}, {"on": "dc"}][random.integers(3)]
    elif kind == "gain":
        source, begins = [("dc", "0 Hz"), ("ac", "0 Hz"), ("ac", "50 kHz")][random.integers(3)]
        fault |= {"instrument": source, "from_frequency": begins, "after": "0 s"}
        fault["error"] = round(random.uniform(-0.25, 0.25), 4)
    return {"faults": [fault]}


def faulty(folder: Path, seed: int) -> Outcome:
    kind, random = KINDS[seed % len(KINDS)], np.random.default_rng(seed)
    if kind in SMALL:
        plan, seconds = small(folder, kind, str(random.choice(["1.4 V", "1.5 V"])))
        bench = acdc_mishap(random)
        test = {"difference": DIFFERENCE, "level_dependence": "10 µV/V"}
        bench["standards"] = {"SJTC-7": FRAIL | test, "PMJTC-1": FRAIL}
    else:
        plan, seconds = small(folder, kind)
        faults = faulty_capacitance.faults(kind)
        bench = {"faults": [dict(faults[random.integers(len(faults))])]}
    for fault in bench.get("faults", ()):
        if "after" not in fault:
            fault["after"] = f"{random.uniform(0, seconds):.1f} s"
            if random.random() < 1 / 3:  # it passes, perhaps before the next proof
                fault["lasts"] = f"{random.uniform(0.01, 0.5) * seconds:.1f} s"
    run = simulate(plan, bench | {"seed": seed})
    found = evaluate(run.record)
    errors = [abs(each.value - faulty_capacitance.truth(run.bench, each)) / each.U for each in found.results]
    return Outcome(
        kind,
        seed,
        str(bench.get("faults") or bench["wiring"]),
        len(errors),
        float(np.max(errors, initial=0.0)),
        bool(run.bench.harm),
        bool(run.error or found.warnings or run.record.notes("warning")),
    )


@cache
def examples(folder: Path) -> list[tuple[str, Plan]]:
    """One campaign for each measure of each example, and for each row of a matrix."""

    def shortened(path: Path) -> Iterator[Table]:
        tables = tomllib.loads(path.read_text("utf-8"))
        for written in tables["measure"]:
            for row in written.get("matrix", [{}]):
                measure = tables.get("defaults", {}) | written | row
                measure.pop("matrix", None)
                if len(frequencies := measure.get("frequencies", ())) > 2:
                    measure["frequencies"] = [frequencies[0], frequencies[-1]]
                if "levels" in measure:
                    measure["levels"] = measure["levels"][:1]
                if measure["sequence"] == "acdc" and measure.get("settle") != "auto":
                    measure |= {"repeats": 6, "readings": 2}
                yield measure

    return [
        (path.parent.name, variant(folder, path.parent.name, lambda _, measure=measure: [measure]))
        for path in sorted(EXAMPLES.glob("*/campaign.toml"))
        for measure in shortened(path)
    ]


def sound(folder: Path, seed: int) -> Outcome:
    rounds, place = divmod(seed, len(examples(folder)))
    name, plan = examples(folder)[place]
    ordinary = rounds % 2 and plan.setup.campaign.measure[0].sequence == "acdc"
    run = simulate(plan, {"seed": seed} | ({"preset": "ordinary"} if ordinary else {}))
    said = [note.data["text"] for kind in ("warning", "fault") for note in run.record.notes(kind)]
    said = [str(run.error)] if run.error else [*said, *evaluate(run.record).warnings]
    return Outcome(name + " (ordinary)" * ordinary, seed, said[0] if said else "", noticed=bool(said))


def costs() -> Iterator[bool]:
    """Steps within the warm-up add nothing, since it ends when it would have."""
    for example in ("acdc", "acdc-fast"):
        record = simulate(EXAMPLES / example / "campaign.toml").record
        steps, total = record.steps, float(record.readings.elapsed[-1])
        seconds = np.diff(steps.elapsed, append=total)
        begun = np.cumsum(np.isin(steps.phase, ("exponent", "response"))) > 0
        approach = record.notes("trial")[0].data["approach_time"]
        beyond = max(approach - getattr(record.setup.campaign.measure[0], "warm_up", 0.0) / 10, 0.0)
        # The fixed protocol also takes a reading of each transfer's dip.
        phases = ("proof", "settling") if example == "acdc" else ("proof",)
        added = float(seconds[begun & np.isin(steps.phase, phases)].sum()) + beyond
        points = len(evaluate(record).results)
        print(
            f"{example}: the proofs add {added / points:.1f} s a point, {added / (total - added):.2%} of "
            f"the bench time. The approach takes {approach / points:.1f} s a point, within the warm-up"
        )
        yield added / points <= 30 if example == "acdc-fast" else added <= 0.05 * (total - added)


def report_faulty(outcomes: list[Outcome]) -> bool:
    print("kind         runs  noticed  results  worst error/U  beyond 2 U  harmed")
    for kind in KINDS:
        own = [each for each in outcomes if each.kind == kind]
        print(
            f"{kind:11} {len(own):5} {sum(each.noticed for each in own):8} "
            f"{sum(each.results for each in own):8} {np.nanmax([0, *(each.worst for each in own)]):14.2f} "
            f"{sum(not each.worst <= 2 for each in own):11} "
            f"{sum(each.harmed for each in own):7}"
        )
    bad = [each for each in outcomes if not each.worst <= 2 or each.harmed]
    for each in bad:
        print(each)
    return not bad


def report_sound(outcomes: list[Outcome]) -> bool:
    alarms = [each for each in outcomes if each.noticed]
    print(f"{len(alarms)} of {len(outcomes)} sound runs stopped or warned (must be at most 1 %)")
    print(dict(Counter(each.kind for each in outcomes)))
    for each in alarms:
        print(f"  {each.kind}, seed {each.seed}: {each.what}")
    return len(alarms) <= 0.01 * len(outcomes)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="faulty|sound|cost")
    parser.add_argument("--seeds", type=int, help="by default 1000 faulty runs, and 500 sound ones")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=1)
    asked = parser.parse_args()
    parts = asked.parts or ["faulty", "sound", "cost"]
    if unknown := set(parts) - {"faulty", "sound", "cost"}:
        parser.error(f"there is no part {unknown.pop()}")
    met = list(costs()) if "cost" in parts else []
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(asked.jobs) as pool:
        for run, count, report in ((faulty, 1000, report_faulty), (sound, 500, report_sound)):
            if run.__name__ in parts:
                seeds = range(asked.first_seed, asked.first_seed + (asked.seeds or count))
                met.append(report(list(pool.map(partial(run, Path(folder)), seeds))))
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
