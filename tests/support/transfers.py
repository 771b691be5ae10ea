"""Ac-dc campaigns for tests: a shipped example with some keys changed, run on the simulated bench."""

import shutil
import tomllib
from pathlib import Path

import numpy as np
import tomli_w

import nullpoint.config
from nullpoint.acq.running.simulation import simulate
from nullpoint.analysis.evaluate import evaluate

EXAMPLES = Path(nullpoint.config.__file__).parent / "examples"
SHORT = {"frequencies": ["1 kHz"], "repeats": 4, "readings": 1, "warm_up": "10 min"}


def _merged(table, changes):
    """None removes a key."""
    table = dict(table)
    for key, value in changes.items():
        both = isinstance(value, dict) and isinstance(table.get(key), dict)
        table[key] = _merged(table[key], value) if both else value
    return {key: value for key, value in table.items() if value is not None}


def campaign(folder, example="acdc", measure=0, station=None, top=None, **keys):
    """One short measure of an example, with no budget and no room logger."""
    shutil.copytree(EXAMPLES / example, folder, dirs_exist_ok=True)
    written, bench = (
        tomllib.loads((folder / f"{name}.toml").read_text("utf-8")) for name in ("campaign", "station")
    )
    measures = [_merged(written["measure"][measure], SHORT | keys)]
    written = _merged(written, {"budget": None, "room": None, "measure": measures} | (top or {}))
    bench = _merged(_merged(bench, {"instruments": {"room": None}}), station or {})
    (folder / "campaign.toml").write_text(tomli_w.dumps(written), "utf-8")
    (folder / "station.toml").write_text(tomli_w.dumps(bench), "utf-8")
    return folder / "campaign.toml"


def quiet(bench=None, converters=("PMJTC-1", "SJTC-7")):
    """A bench with no noise, so that an error of a few parts in 1e8 shows. Drift and tails remain."""
    still = {"jitter": "0 s"}
    instruments = {name: {"noise": "0 V", **still} for name in ("meter_ref", "meter_test")}
    instruments |= {name: {"noise": 0, **still} for name in ("ac", "dc")} | {"switch": still}
    standards = {
        name: {"random_walk": 0, "drift": "5 µV/V" if at else "-4 µV/V"} for at, name in enumerate(converters)
    }
    return _merged({"instruments": instruments, "standards": standards}, bench or {})


class Run:
    def __init__(self, path, bench=None, out=None, fails=False):
        run = simulate(path, bench, out)
        self.record, self.bench, self.error = run.record, run.bench, run.error
        assert (self.error is not None) == fails, self.error
        assert not self.bench.harm
        self.evaluation = evaluate(self.record)
        self.results = self.evaluation.results

    def truth(self, result, standard=None):
        return (
            self.bench.truth(standard or result.standard, result.level, result.frequency, result.time) * 1e6
        )

    def errors(self):
        assert self.results
        return np.array([result.value - self.truth(result) for result in self.results])

    def settings(self, phase, state):
        steps = self.record.steps
        return steps.setting[(steps.phase == phase) & (steps.state == state)]

    def warnings(self):
        return " ".join(
            [*(event.data["text"] for event in self.record.notes("warning")), *self.evaluation.warnings]
        )
