"""The capacitance examples, with changes, written into a folder and run on the simulated bench."""

import re
import shutil
import tomllib
from pathlib import Path
from typing import get_args

import pytest

from nullpoint.acq.planning.plan import load_plan
from nullpoint.acq.running.simulation import simulate
from nullpoint.analysis.evaluate import evaluate
from nullpoint.config.errors import InputError
from nullpoint.sim.physics.bridge_traits import Stated
from support.campaigns import is_off, merged, write_toml

EXAMPLES = Path(__file__).resolve().parents[2] / "config/examples"
START = {"start": tomllib.loads("at = 2027-01-11T08:00:00Z")["at"]}
# With no noise, an error of a part in 1e10 shows. Six samples are then as good as any number.
QUIET = START | {
    "bridge": {"noise": "0 V", "injection_spread": 0, "ratio_error": 4e-7, "ratio_error_quadrature": 1e-7},
    "instruments": {"lock_in": {"noise": "0.001 nV"}},
}
# And all is just as the files state it, so that an error of the method itself shows.
IDEAL = START | {
    "bridge": {"noise": "0 V", "injection_spread": 0, "exact": list(get_args(Stated))},
    "instruments": {"lock_in": {"noise": "0.001 nV"}},
}
QUICK = {"integration": "1 s", "repeats": 1}
ONE_BALANCE = QUICK | {"auxiliaries": None, "ratios": None, "balances": [{"compare": ["C100", "C10-A"]}]}


def capacitor(nominal, **keys):
    return {"kind": "capacitor", "nominal": nominal, "rated": "100 V", **keys}


def certificate(value, u=0.01, frequency=1591.55, unit="µF/F"):
    return f"frequency (Hz),value ({unit}),u ({unit})\n{frequency},{value},{u}\n"


def write_example(folder, name, measure=None, *, station=None, top=None, files=None):
    """`measure` may be a list, for several. None removes a key."""
    shutil.copytree(EXAMPLES / name, folder, dirs_exist_ok=True)
    campaign, bench = (
        tomllib.loads((folder / f"{n}.toml").read_text("utf-8")) for n in ("campaign", "station")
    )
    changes = measure if isinstance(measure, list) else [measure]
    measures = [merged(campaign["measure"][0], each) for each in changes]
    for file, text in (files or {}).items():
        (folder / file).write_text(text, encoding="utf-8")
    write_toml(folder / "station.toml", merged(bench, station))
    return write_toml(folder / "campaign.toml", merged(campaign, {"measure": measures, **(top or {})}))


class Run:
    """`results` are the last of each name."""

    def __init__(self, campaign, bench=None, out=None):
        self.record, self.bench, self.error, self.rack = simulate(campaign, bench, out)
        for name, contacts in self.bench.contacts.items():  # no run can open contacts that stick
            contacts.sticks = False
            self.bench.follow_faults(name)
        assert is_off(self.bench) and not self.bench.harm
        self.evaluation = evaluate(self.record)
        self.results = {each.standard: each for each in self.evaluation.results}
        self.warnings = " | ".join(self.evaluation.warnings)

    def said(self, kind="warning"):
        return " | ".join(str(event.data.get("text") or event.data) for event in self.record.notes(kind))

    def error_of(self, result):
        """In µF/F."""
        result = self.results[result] if isinstance(result, str) else result
        return result.value - 1e6 * self.bench.truth(
            result.standard, result.level, result.frequency, result.time
        )


def refusal(campaign):
    with pytest.raises(InputError) as caught:
        load_plan(campaign)
    return str(caught.value)


def still(*names, **more):
    """Bench tables of standards that each have a deviation, and respond only as the station says."""
    return {
        "standards": {name: {"deviation": 4e-6 * (at % 5 - 2.3) + 3e-7 * at} for at, name in enumerate(names)}
        | more
    }


def quickened(campaign):
    """Every integration of one second."""
    text = re.sub(r'integration = "\d+ s"', 'integration = "1 s"', campaign.read_text("utf-8"))
    campaign.write_text(text, encoding="utf-8")
    return campaign
