"""Short jobs on the station of the example transfer-standard."""

import shutil
import tomllib

import tomli_w

from support.transfers import EXAMPLES, _merged

QUICK = {"frequencies": ["1 kHz"], "repeats": 3, "readings": 1, "warm_up": "5 min"}


def job(folder, *measures, defaults=None, station=None, budget=None):
    """With the example's defaults and these measures. None removes a key."""
    shutil.copytree(EXAMPLES / "transfer-standard", folder, dirs_exist_ok=True)
    written, bench = (
        tomllib.loads((folder / f"{name}.toml").read_text("utf-8")) for name in ("campaign", "station")
    )
    changes = {
        "budget": budget,
        "room": None,
        "defaults": QUICK | (defaults or {}),
        "measure": list(measures),
    }
    bench = _merged(_merged(bench, {"instruments": {"room": None}}), station or {})
    (folder / "campaign.toml").write_text(tomli_w.dumps(_merged(written, changes)), "utf-8")
    (folder / "station.toml").write_text(tomli_w.dumps(bench), "utf-8")
    return folder / "campaign.toml"
