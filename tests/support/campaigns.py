"""The contract's campaign and station, with changes, written into a folder."""

import json
import shutil
import sys
import tomllib
from pathlib import Path

import tomli_w

CONTRACT = Path(__file__).parents[1] / "contract"
LOGGER = {"instruments": {"room": {"model": "vaisala-ptu300", "address": "COM3"}}}

# A bench a hundred times faster than life, and a campaign that takes seconds on it in real time.
FAST_BENCH = {"time_scale": 0.01}
QUICK = {
    "warm_up": "0.5 s",
    "settle": "0.3 s",
    "readings": 2,
    "nplc": 1,
    "repeats": 3,
    "frequencies": ["1 kHz"],
}
# At life's pace, for the virtual clock.
SHORT = {"warm_up": "5 min", "readings": 1, "repeats": 3, "frequencies": ["1 kHz"]}


def merged(table, changes):
    """None removes a key."""
    table = dict(table)
    for key, value in (changes or {}).items():
        if value is None:
            table.pop(key, None)
        elif isinstance(value, dict) and isinstance(table.get(key), dict):
            table[key] = merged(table[key], value)
        else:
            table[key] = value
    return table


def write_toml(path, tables):
    path.write_text(tomli_w.dumps(tables), encoding="utf-8")
    return path


def write_campaign(folder, measure=SHORT, *, station=None, top=None):
    """`measure` may be a list, for several."""
    folder.mkdir(parents=True, exist_ok=True)
    shutil.copy(CONTRACT / "pmjtc-1.csv", folder)
    written = {
        name: tomllib.loads((CONTRACT / f"{name}.toml").read_text("utf-8"))
        for name in ("campaign", "station")
    }
    first = written["campaign"]["measure"][0]
    measures = [merged(first, each) for each in (measure if isinstance(measure, list) else [measure])]
    write_toml(folder / "station.toml", merged(written["station"], station))
    return write_toml(
        folder / "campaign.toml", merged(written["campaign"], {"measure": measures, **(top or {})})
    )


def is_off(bench):
    return not any(drive.on for drive in bench.drives.values()) and not any(bench.routes.values())


# Each notice becomes a line of the file "told", in the campaign's folder.
_TELL = "import os,json;print(json.dumps([os.environ['NULLPOINT_'+k] for k in('STATUS','MESSAGE','ARCHIVE')]),file=open('told','a'))"  # noqa: E501
NOTIFIED = {"notify": [sys.executable, "-S", "-c", _TELL]}


def told(folder):
    """The status, message and archive of each."""
    path = folder / "told"
    return [json.loads(line) for line in path.read_text().split("\n")[:-1]] if path.exists() else []


def statuses(folder):
    return [status for status, *_ in told(folder)]
