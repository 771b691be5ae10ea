"""Taking up an interrupted run. Its settings come from the archive; its code and commands never do."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TextIO

from ...analysis.point_states import FAILED, Ledger
from ...config.errors import InputError
from ...config.tomlfile import LARGEST_TOML, Model, TomlFile, as_understood, files_read, read_bytes
from ...drivers.base import Identity
from ..connections import Connections
from ..control.halt import account
from ..control.mailbox import Order
from ..planning.plan import Plan, load_plan
from ..planning.stations import LoadedStation, load_station
from ..safety.notify import Notice
from ..storage.journal import Journal
from .launch import clear_bench, conduct, connected, identify, known_identities
from .logbook import Listener
from .points import skippable
from .runner import Opening, Outcome
from .simulation import Simulation
from .today import against_today

_LINK_KEYS = ("address", "adapter", "timeout", "baud", "data_bits", "parity", "stop_bits", "flow")
_VIRTUAL_GAP = 600.0  # s between a simulated run's end and its resume


def resume(
    archive: Path,
    station: Path | None = None,
    listener: Listener | None = None,
    trace: TextIO | None = None,
    confirm: Callable[[Plan, Connections, int], None] = lambda plan, connections, circuit: None,
    opened: Callable[[], None] = lambda: None,
    skip: Sequence[str] = (),
    skip_failed: bool = False,
) -> tuple[Outcome, Plan]:
    """`station` is today's. `confirm` is also told which circuit should be connected. `skip` names points."""
    listener = listener or Listener()
    journal = Journal.reopen(archive)
    try:
        if "campaign" not in journal.meta:
            raise InputError(f"{archive}: it holds imported readings, not a run")
        plan, folder = _plan(archive, journal, station), Path(journal.meta["folder"])
        notice = Notice.of(plan, archive, journal.simulated, folder)
        if notice.command and not _on_disk(folder, plan.path, journal.files):
            listener.warn(f"`notify` will not be run: {folder / plan.path} is gone, or has changed")
            notice = notice._replace(command=[])
        ledger = Ledger(journal.events())
        skipped = [skippable(ledger, name) for name in skip] + ledger.having(FAILED) * skip_failed
        orders = [Order("skip", str(number), user=account()) for number in {each.number for each in skipped}]
        wired = [0, *(event.data["circuit"] for event in journal.events("wired"))]
        circuit = next(each for each in reversed(wired) if each is not None)
        simulation = _simulation(plan, journal, circuit) if "virtual_start" in journal.meta else None
        with connected(plan, simulation, f"the resumed run {archive.absolute()}", trace) as connections:
            if alarm := clear_bench(plan, connections):
                listener.alarm(alarm)
            for name, known in known_identities(journal.meta).items():
                connections.identities[name] = Identity(*known)
            # Only now, so that a resume that is refused has still made the bench safe.
            today = station or folder / plan.path.parent / plan.setup.campaign.station
            for text in (warnings := against_today(plan, today, ledger.finished)):
                listener.warn(text)
            identify(plan, connections)
            confirm(plan, connections, circuit)
            opening = Opening(orders, warnings)
            return conduct(plan, connections, journal, listener, notice, opened, opening)[0], plan
    finally:
        journal.close()


def _on_disk(folder: Path, path: Path, stored: Mapping[str, bytes]) -> bool:
    try:
        return read_bytes(folder / path, LARGEST_TOML) == stored.get(path.as_posix())
    except InputError:
        return False


def _plan(archive: Path, journal: Journal, other: Path | None) -> Plan:
    path, folder, stored = Path(journal.meta["campaign"]), Path(journal.meta["folder"]), journal.files
    today = load_station(other) if other else None
    with files_read(stored):
        station = TomlFile.read(path.parent / str(TomlFile.read(path).data.get("station")))
    plugins = [station.path.parent / str(name) for name in station.data.get("plugins", ())]
    if today:
        offered = [read_bytes(each, LARGEST_TOML) for each in today.plugins.files]
        lacking = [each for each in plugins if stored.get(each.as_posix()) not in offered]
    else:
        # A VISA library is code too.
        names_code = plugins or station.data.get("visa_library") not in (None, "@py", "@ivi")
        needed = [station.path, *plugins] if names_code else []
        lacking = [each for each in needed if not _on_disk(folder, each, stored)]
    if lacking:
        raise InputError(
            *(
                f"{archive}: the run used {folder / each}, which is gone or has changed, and an archive's "
                "own copy of code is never run; put the file back, or give a --station that names it"
                for each in lacking
            )
        )
    setup = journal.setup
    documents: dict[tuple[Path, str], Model] = {
        (path.parent / name, ""): each for name, each in setup.budgets.items()
    }
    for name, each in setup.certificates.items():
        documents[station.path.parent / str(setup.station.standards[name].certificate), name] = each
    with as_understood(documents):
        plan = load_plan(path, sim="virtual_start" in journal.meta, stored=stored)
    # The guard loads the plug-ins from the disk.
    plan.plugins.files = today.plugins.files if today else tuple(folder / each for each in plugins)
    return _readdressed(plan, today) if today else plan


def _readdressed(plan: Plan, today: LoadedStation) -> Plan:
    station = plan.setup.station
    if today.station.simulated != station.simulated:
        raise InputError(today.file.problem(("simulated",), "simulated and real readings never share a run"))
    instruments = dict(station.instruments)
    for name in plan.drivers:
        now = today.station.instruments.get(name)
        if now and now.model == instruments[name].model:
            instruments[name] = instruments[name].model_copy(
                update={key: getattr(now, key) for key in _LINK_KEYS}
            )
        elif name != plan.operator:
            cause = f"the run needs a {instruments[name].model} of this name"
            raise InputError(today.file.problem(("instruments", name), cause))
    station = station.model_copy(
        update={"instruments": instruments, "visa_library": today.station.visa_library}
    )
    return replace(plan, setup=replace(plan.setup, station=station))


def _simulation(plan: Plan, journal: Journal, circuit: int) -> Simulation:
    """The same bench a little later, with its planted faults mended."""
    file = None
    if name := journal.meta.get("bench"):
        file = TomlFile.parse(journal.files[name], Path(name))
        file.data.pop("faults", None)
    simulation = Simulation(plan, file, journal.meta["virtual_start"])
    bench = simulation.rack.bench
    bench.renew_noise(journal.count("resumed"))
    simulation.clock.sleep(journal.last_elapsed() + _VIRTUAL_GAP)
    if circuit:
        bench.attend({"do": "connect", "circuit": circuit})
    return simulation
