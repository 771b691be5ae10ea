"""Small campaigns of the two capacitance sequences, and the faults that their proofs must notice."""

import shutil
import tomllib
from pathlib import Path
from typing import Any

import tomli_w

from nullpoint.analysis import Result
from nullpoint.sim.bench import Bench

EXAMPLES = Path(__file__).resolve().parents[1] / "config/examples"
_CHANGES: dict[str, tuple[str, dict[str, Any]]] = {
    "capacitance": ("capacitance-meter", {"schedule": None, "frequencies": ["1 kHz"], "repeats": 4}),
    "bridge": (
        "ratio-bridge",
        {
            "integration": "4 s",
            "repeats": 2,
            "ratios": None,
            "balances": [{"compare": ["C100", "C10-A"]}],
        },
    ),
}


def campaigns(folder: Path) -> dict[str, Path]:
    found: dict[str, Path] = {}
    for name, (example, changes) in _CHANGES.items():
        found[name] = Path(shutil.copytree(EXAMPLES / example, folder / name)) / "campaign.toml"
        tables = tomllib.loads(found[name].read_text("utf-8"))
        measure = tables["measure"][0] | changes
        tables["measure"] = [{key: value for key, value in measure.items() if value is not None}]
        found[name].write_text(tomli_w.dumps(tables), encoding="utf-8")
    return found


def faults(name: str) -> list[dict[str, Any]]:
    """Tables of [[faults]], without their moment."""
    lead = {"standard": "C10-A", "kind": "floating"}
    if name == "capacitance":
        scanner = [{"instrument": "scanner", "kind": "stuck"}]
        scanner += [scanner[0] | {"on": route} for route in ("C10-REF", "C10-A")]
        return [lead, *scanner] + [{"instrument": "bridge", "kind": kind} for kind in ("frozen", "floating")]
    detectors = [
        {"instrument": detector, "kind": kind}
        for detector in ("lock_in", "wagner_lock_in")
        for kind in ("frozen", "floating")
    ]
    return [lead, *detectors] + [
        {"instrument": each, "kind": "floating"} for each in ("generator", "wagner_generator")
    ]


def truth(bench: Bench, result: Result) -> float:
    found = bench.truth(result.standard, result.level, result.frequency, result.time)
    assert found is not None
    return found * 1e6
