"""What `sim serve` needs beside the server: the bench in a file, and a station that points at it."""

import copy
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, TextIO

import tomli_w

from ...config.campaign import Campaign
from ...config.errors import InputError
from ...config.setup import Setup
from ...config.tomlfile import TomlFile
from ...sim.instrument import Instrument
from ..planning.plan import load_plan
from ..planning.stations import load_station

HEADING = "# Written by `nullpoint sim serve`, and good only while that runs. It will be overwritten.\n"
_LOG_BEGINS = '{"time": '


class Offer(NamedTuple):
    setup: Setup
    station: TomlFile
    simulators: Mapping[str, type[Instrument]]


def load_offer(path: Path) -> Offer:
    """From a campaign, or from a station alone, in which nothing is connected to the instruments."""
    top = TomlFile.read(path).data
    if "instruments" in top and "station" not in top:
        loaded = load_station(path)
        setup, needed = Setup(Campaign(title="", station=path.name), loaded.station, {}, {}), loaded.drivers
    else:
        plan = load_plan(path, sim=True)
        setup, needed = plan.setup, plan.drivers
        loaded = load_station(path.parent / setup.campaign.station)
    simulators: dict[str, type[Instrument]] = {}
    for name, settings in setup.station.instruments.items():
        try:
            simulators[name] = loaded.plugins.simulator(settings.model)
        except ValueError as error:
            if name in needed:
                raise InputError(loaded.file.problem(("instruments", name, "model"), str(error))) from error
    if all(settings.address is None for settings in loaded.station.instruments.values()):
        raise InputError(f"{path}: it has no instrument to serve")
    kept = {name: setup.station.instruments[name] for name in simulators}
    setup = replace(setup, station=setup.station.model_copy(update={"instruments": kept}))
    return Offer(setup, loaded.file, simulators)


def _begins(path: Path, text: str) -> bool:
    """Or holds nothing."""
    if not path.exists():
        return True
    if not path.is_file():
        return False
    with path.open(encoding="utf-8", errors="replace") as file:
        return file.read(len(text)) in ("", text)


def check_outputs(station: Path, log: Path | None) -> None:
    """Only a file that `sim serve` wrote is ever replaced or added to."""
    problems = [
        f"{path}: this exists, and `sim serve` did not write it; give another name with {flag}"
        if path.parent.is_dir()
        else f"{path}: there is no folder {path.parent}"
        for path, begins, flag in ((station, HEADING, "--out"), (log, _LOG_BEGINS, "--log"))
        if path and not (path.parent.is_dir() and _begins(path, begins))
    ]
    if log and log.resolve() == station.resolve():
        problems.append(f"{log}: --out and --log name the same file")
    if problems:
        raise InputError(*problems)


def open_log(path: Path) -> TextIO:
    return path.open("a", encoding="utf-8", newline="\n")


def write_station(offer: Offer, places: Mapping[str, Mapping[str, str]], out: Path) -> None:
    """It appears whole. No real address is left in it: an instrument with no simulator is left out."""
    data: dict[str, Any] = copy.deepcopy(getattr(offer.station, "own", offer.station).data)
    folder = offer.station.path.resolve().parent
    # Through VISA, as the GPIB instruments of the real station are.
    data |= {"simulated": True, "visa_library": "@py"}
    if "standards_file" in data:
        data["standards_file"] = (folder / data["standards_file"]).as_posix()
    if "plugins" in data:
        data["plugins"] = [(folder / name).as_posix() for name in data["plugins"]]
    for standard in data.get("standards", {}).values():
        if standard.get("certificate"):
            standard["certificate"] = (folder / standard["certificate"]).as_posix()
    written = data.get("instruments", {})
    data["instruments"] = {
        name: {**written.get(name, {"model": settings.model}), **places.get(name, {})}
        | getattr(offer.simulators[name], "served_keys", {})
        for name, settings in offer.setup.station.instruments.items()
    }
    draft = out.with_name(f".{out.name}.{os.getpid()}")
    try:
        draft.write_text(HEADING + tomli_w.dumps(data), encoding="utf-8")
        draft.replace(out)
    finally:
        draft.unlink(missing_ok=True)
