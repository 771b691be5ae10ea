"""Nulls on the simulated reference bridge, against its hidden truth.

python benchmarks/bridge.py [--seeds 200]

The bridge has PTB's published sensitivities, noise and offsets, a Wagner balance, an injection that resolves
1e-10, and a detector whose phase and gain (± 30 %) are drawn. Exits with 1 if a target is missed.

A null's limit is the least rms error that white noise allows in T, the whole time from energising the bridge
to its last reading, with search, ranging, settling and the Wagner balance. With noise σ in 1 s and
sensitivity S that is σ / (S √T) where reversal cancels the detector's offset. Otherwise the offset is a
second unknown, which at best takes half of the time, and the limit is twice that.
"""

import argparse
import cmath
import math
import statistics
import sys
import tempfile
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tomli_w

from nullpoint.acq.planning.plan import Plan, load_plan
from nullpoint.acq.running.simulation import simulate
from nullpoint.analysis.bridge.null import read_null

EXAMPLE = Path(__file__).resolve().parents[1] / "config/examples/farad-chain"
OFF = 1e-4
RATIO_ERROR = 4e-7
_KNOWN = 25  # seeds, which are enough for a median
HALL = 6.62607015e-34 / 1.602176634e-19**2 / 2


class Case(NamedTuple):
    name: str
    balance: int  # in the example
    noise: float  # as an imbalance, in 1 s
    paired: bool = False  # forward and reversed, with no time spent on the offset


CASES = [
    Case("quadrature", 0, 6.6e-9 * math.sqrt(120) / 1.2),
    Case("10 nF : 1 nF", 1, 7.9e-9 * math.sqrt(120) / 3.48),
    Case("1 nF : 100 pF", 3, 9.8e-9 * math.sqrt(90) / 17.3),
    Case("100 pF : 10 pF", 4, 16e-9 * math.sqrt(60) / 28.1),
    Case("quadrature, both ways", 0, 6.6e-9 * math.sqrt(120) / 1.2, paired=True),
]


def example(name: str) -> dict[str, Any]:
    return tomllib.loads((EXAMPLE / f"{name}.toml").read_text("utf-8"))


def reference_bridge(folder: Path, case: Case, twice: bool = False) -> Plan:
    """One balance of the chain. `twice` repeats it, briefly, with another standard in the first's place."""
    campaign, station = example("campaign"), example("station")
    measure, instruments = campaign["measure"][0], station["instruments"]
    fine = {"amplitude_digits": 7, "phase_resolution": "0.00005 deg"}
    instruments["generator"] |= fine
    instruments["wagner"] = {"model": "keysight-33600a", "address": "GPIB0::11::INSTR", **fine}
    instruments["wagner_lock_in"] = {"model": "srs-sr830", "address": "GPIB0::8::INSTR"}
    del station["standards"]["C10"]["leads"]
    measure["auxiliaries"] = [{"name": "Wagner", "detector": "wagner_lock_in", "injection": "wagner"}]
    measure["time_constant"] = "30 ms"
    balance = measure["balances"][case.balance] | ({"offset_time": "0 s"} if case.paired else {})
    measure["balances"] = [balance]
    measure["ratios"] = [balance.get("compare") or balance["quadrature"]]
    if case.balance:
        del measure["counter"]
    else:  # alone it fixes only a product, so a campaign must know one of the two
        (folder / "known.csv").write_text("frequency (Hz),value (ppm),u (ppm)\n1233.14712,0,1\n", "utf-8")
        station["standards"]["C10n-2"]["certificate"] = "known.csv"
        measure["reference"] = "C10n-2"
        del measure["ratio_errors"]
    if twice:
        first, second = balance.get("compare") or balance["quadrature"]
        station["standards"]["other"] = station["standards"][first]
        balance |= {"integration": "1 s", "offset_time": "1 s"}
        measure["balances"].append(balance | {"compare" if case.balance else "quadrature": ["other", second]})
        measure["ratios"].append(["other", second])
    for name, tables in (("campaign", campaign), ("station", station)):
        (folder / f"{name}.toml").write_text(tomli_w.dumps(tables), encoding="utf-8")
    return load_plan(folder / "campaign.toml", sim=True)


def nulls(folder: Path, case: Case, seeds: range) -> Iterator[tuple[int, complex, float]]:
    """For each seed: the settings of the first null, its error, and the limit for the time that it took."""
    plan = reference_bridge(folder, case)
    measure: Any = plan.setup.campaign.measure[0]
    positions = measure.positions(plan.setup.station)[: 1 + case.paired]
    large, small, *_ = (arm.standard for arm in positions[0].balance.arms)
    for seed in seeds:
        off = cmath.rect(OFF, np.random.default_rng(seed).uniform(0, math.tau))
        standards = {large: {"deviation": off.real, "loss": -off.imag}, small: {"deviation": 0.0}}
        # The injection's own gain error is a line of the budget, and no error of the null. The chain has it.
        bridge = {
            "ratio_error": RATIO_ERROR,
            "ratio_error_quadrature": 0,
            "asymmetry": 0,
            "injection_spread": 0,
        }
        run = simulate(plan, {"seed": seed, "standards": standards, "bridge": bridge})
        if run.error:
            raise run.error
        record, notes = run.record, run.record.notes("balance")
        found = [
            read_null(record, measure, each, note.data) for each, note in zip(positions, notes, strict=False)
        ]
        starts = record.steps.elapsed[record.steps.phase == "energise"]
        spent = sum(note.elapsed - start for note, start in zip(notes[: len(found)], starts, strict=False))
        true = (1 + off.real) * complex(1, off.imag)
        true *= (
            (math.tau * measure.frequency * HALL * 10e-9) ** 2 if case.balance == 0 else 1 / (1 + RATIO_ERROR)
        )
        measured = 1 + found[0].imbalance
        if case.paired:
            measured = cmath.sqrt(measured / (1 + found[1].imbalance))
        limit = (1 if case.paired else 2) * case.noise / math.sqrt(spent)
        yield len(found[0].search), measured - true, limit


def recalled(folder: Path, case: Case, seeds: range) -> Iterator[int]:
    """For each seed: the settings of a new standard's first null, on a bridge whose response is known."""
    plan = reference_bridge(folder, case, twice=True)
    for seed in seeds:
        off = cmath.rect(OFF, np.random.default_rng(seed).uniform(0, math.tau))
        other = {"deviation": off.real, "loss": -off.imag}
        run = simulate(plan, {"seed": seed, "standards": {"other": other}})
        if run.error:
            raise run.error
        yield len(run.record.notes("balance")[1 if case.balance else 2].data["search"])


def rms(values: Any) -> float:
    return math.sqrt(statistics.fmean(abs(each) ** 2 for each in values))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", type=int, default=200)
    seeds, met = range(parser.parse_args().seeds), True
    with tempfile.TemporaryDirectory() as scratch:
        print(f"Simulated, {len(seeds)} seeds. Targets: 1.3 times the limit, and a median of 4 settings,")
        print("or 3 once the response is known. The proof that ends each null is one setting more.")
        print(f"{'Null from 1e-4 off':<24} median  most  rms error     limit  ratio   known: median  most")
        for case in CASES:
            settings, errors, limits = zip(*nulls(Path(scratch), case, seeds), strict=True)
            median, error, limit = statistics.median(settings), rms(errors) / math.sqrt(2), rms(limits)
            figures = f"{median:>7g}{max(settings):>6}{error:>11.2e}{limit:>10.2e}{error / limit:>7.2f}"
            known = [] if case.paired else list(recalled(Path(scratch), case, seeds[:_KNOWN]))
            figures += f"{statistics.median(known):>16g}{max(known):>6}" if known else ""
            print(f"{case.name:<24}{figures}", flush=True)
            met &= median <= 4 and error <= 1.3 * limit and statistics.median(known or [0]) <= 3
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
