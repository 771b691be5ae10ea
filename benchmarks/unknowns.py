"""Simulated bench time for three unknowns against one, and how often U covers each δ and each difference.

python benchmarks/unknowns.py
"""

import argparse
import itertools
import math
import shutil
import tempfile
import tomllib
from pathlib import Path

import numpy as np
import tomli_w

import nullpoint.config
from nullpoint.acq.running.simulation import simulate
from nullpoint.analysis.evaluate import evaluate
from nullpoint.analysis.results import Result
from nullpoint.analysis.uncertainty.uncertain import coverage_factor, effective_dof

EXAMPLE = Path(nullpoint.config.__file__).parent / "examples/acdc"
OUTPUTS = {"A": "7 mV", "B": "10 mV", "C": "14 mV"}  # single junctions, each with its own noise
PROTOCOLS: dict[str, dict[str, object]] = {
    "fixed": {"repeats": 8, "readings": 2},
    "fast": {"settle": "auto", "target": "0.5 µV/V"},
}


def write(folder: Path, names: str, keys: dict[str, object]) -> Path:
    shutil.copytree(EXAMPLE, folder, dirs_exist_ok=True)
    station = tomllib.loads((folder / "station.toml").read_text("utf-8"))
    del station["instruments"]["room"]
    for at, (name, output) in enumerate(OUTPUTS.items(), 11):
        station["instruments"][f"meter_{name}"] = {
            "model": "keithley-2182a",
            "address": f"GPIB0::{at}::INSTR",
        }
        station["standards"][name] = station["standards"]["SJTC-7"] | {"output": output}
    measure = {
        "sequence": "acdc",
        "ac_source": "ac",
        "dc_source": "dc",
        "switch": "switch",
        "reference": {"standard": "PMJTC-1", "voltmeter": "meter_ref"},
        "test": [{"standard": name, "voltmeter": f"meter_{name}"} for name in names],
        "level": "1.4 V",
        "frequencies": ["1 kHz", "100 kHz"],
    }
    campaign = {"title": names, "station": "station.toml", "measure": [measure | keys]}
    (folder / "station.toml").write_text(tomli_w.dumps(station), "utf-8")
    (folder / "campaign.toml").write_text(tomli_w.dumps(campaign), "utf-8")
    return folder / "campaign.toml"


def _without_certificate(result: Result) -> float:
    """U as it would be if the certificate were known to be true, as it is on the simulated bench."""
    parts = [(each.u, each.dof) for each in result.components if not each.name.startswith("Certificate")]
    return coverage_factor(effective_dof(parts)) * math.hypot(*(u for u, _ in parts))


def trial(folder: Path, keys: dict[str, object], seed: int) -> tuple[float, list[bool], list[bool]]:
    """The one unknown is the noisiest."""
    one, three = (simulate(write(folder, names, keys), {"seed": seed}) for names in ("A", "ABC"))
    if one.error or three.error:
        raise SystemExit(f"seed {seed}: {one.error or three.error}")
    results = evaluate(three.record).results
    errors = [
        e.quantity - 1e6 * (three.bench.truth(e.standard, e.level, e.frequency, e.time) or 0) for e in results
    ]
    own = [
        abs(error.value) <= _without_certificate(each) for each, error in zip(results, errors, strict=True)
    ]
    pairs = itertools.combinations(zip(results, errors, strict=True), 2)
    apart = [first - second for (a, first), (b, second) in pairs if a.frequency == b.frequency]
    ratio = float(three.record.readings.elapsed[-1] / one.record.readings.elapsed[-1])
    return ratio, own, [abs(each.value) <= coverage_factor(each.dof) * each.u for each in apart]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--protocol", choices=list(PROTOCOLS))
    given = parser.parse_args()
    for name in [given.protocol] if given.protocol else PROTOCOLS:
        with tempfile.TemporaryDirectory() as folder:
            seeds = range(given.first_seed, given.first_seed + given.seeds)
            ratios, own, apart = zip(
                *(trial(Path(folder), PROTOCOLS[name], seed) for seed in seeds), strict=True
            )
        covered = ", ".join(
            f"{np.sum(each)} of {np.size(each)} {what}"
            for each, what in ((own, "values"), (apart, "differences"))
        )
        print(
            f"{name}: time ratio {np.mean(ratios):.2f}, at most {max(ratios):.2f}; covered: {covered}",
            flush=True,
        )


if __name__ == "__main__":
    main()
