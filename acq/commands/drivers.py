"""`nullpoint drivers`: list them, begin a new one, or try one on its instrument."""

import re
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from ...config.errors import InputError, NullpointError, suggest
from ..terminal import JsonFlag, plain, print_blocks, print_json, say, warn

app = typer.Typer(rich_markup_mode=None)


@app.callback(invoke_without_command=True)
def drivers(context: typer.Context, as_json: JsonFlag = False) -> None:
    """List the instrument models, their roles, and how well their commands are confirmed."""
    if context.invoked_subcommand:
        return
    from ..planning.plugins import Plugins

    plugins = Plugins()
    models: list[dict[str, object]] = []
    lines: list[str] = []
    for model in plugins.models():
        try:
            driver = plugins.driver(model)
        except ValueError as error:  # one broken package must not hide the rest
            warn(f"{model}: {error}")
            continue
        roles, cannot = sorted(driver.roles()), sorted(driver.cannot)
        models.append({"model": model, "roles": roles, "evidence": driver.evidence, "cannot": cannot})
        lines += [f"{model}  ({', '.join(roles)})", f"    evidence: {driver.evidence}"]
        lines += [f"    unconfirmed in a run: {', '.join(cannot)}"] if cannot else []
    if as_json:
        print_json(models)
    else:
        print(plain("\n".join(lines)))
        say("No built-in driver has met real hardware. Try yours with `nullpoint drivers test STATION NAME`.")


@app.command()
def new(
    name: Annotated[str, typer.Argument(help="The model, as stations will name it, like acme-1234.")],
    role: Annotated[str, typer.Option(help="What it does: voltmeter, source, switch, room-logger...")],
    out: Annotated[Path | None, typer.Option(help="The folder to write; by default NAME.")] = None,
) -> None:
    """Write a small package with a driver, a simulator and tests."""
    from .scaffold import write_package

    folder = out or Path(name)
    print(plain("\n".join(map(str, write_package(name, role, folder)))))
    say(f"Next, in {folder}: python -m pip install -e . and python -m pytest")


@app.command()
def test(
    station: Annotated[Path, typer.Argument(help="The station file.")],
    name: Annotated[str, typer.Argument(help="The instrument's name in the station.")],
    out: Annotated[Path | None, typer.Option(help="The recording; by default NAME-TIME.recording.")] = None,
    replay: Annotated[
        Path | None, typer.Option(help="Play this recording to the driver, and talk to no instrument.")
    ] = None,
    nothing_connected: Annotated[
        bool,
        typer.Option(
            "--nothing-connected",
            help="Nothing is on its terminals: also switch on a small output, close each route, or excite.",
        ),
    ] = False,
) -> None:
    """Try a run's commands on an instrument, which is reset and kept in standby, and record what is said."""
    from ...analysis.documents.document import Table
    from ...drivers.links.addresses import Links
    from ..clock import RealClock
    from ..conformance import harmless
    from ..planning.stations import load_station
    from ..safety.locks import hold

    loaded = load_station(station)
    if name not in loaded.drivers:
        raise InputError(f'{station}: it has no instrument "{name}"; {suggest(name, loaded.drivers)}')
    driver, settings = loaded.drivers[name], loaded.station.instruments[name]
    if not driver.needs_address:
        raise InputError(f'{station}: "{name}" has no remote control, so there is nothing to test')
    if replay and (out or nothing_connected):
        raise InputError("--replay repeats what was recorded; leave out --out and --nothing-connected")
    if replay:
        findings = harmless.replay(replay, driver)
        closing_line = f"{replay}: replayed, byte for byte"
    else:
        stem = re.sub(r"[^A-Za-z0-9_-]", "_", name)[:60]
        out = out or Path(f"{stem}-{datetime.now(UTC):%Y%m%dT%H%M%SZ}.recording")
        if out.exists() or not out.parent.is_dir():
            cause = "this exists, and is not overwritten" if out.exists() else "its folder does not exist"
            raise InputError(f"{out}: {cause}; give another name with --out")
        with (
            hold(loaded.station, [name], "nullpoint drivers test"),
            closing(Links(loaded.station.visa_library)) as links,
        ):
            link, depth = (
                links.link(settings, driver),
                "nothing connected" if nothing_connected else "standby",
            )
            findings = harmless.record(out, name, driver, settings, link, RealClock(), depth)
        closing_line = f"Recording{' of a simulator' if loaded.station.simulated else ''}: {out}"
    rows = [finding[1:] for finding in findings]
    print_blocks([Table(caption="", header=("Check", "Outcome", "Detail"), rows=rows, labels=3)])
    print(plain(closing_line))
    if untried := [finding.check for finding in findings if finding.outcome == "not tried"]:
        print(plain(f"Not tried: {'; '.join(untried)}."))
    if failed := [finding for finding in findings if finding.outcome == "failed"]:
        raise NullpointError(
            "\n".join(f'{name} failed the check "{each.check}": {each.detail}' for each in failed)
        )
