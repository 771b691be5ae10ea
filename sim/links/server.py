"""A rack in real time, on loopback sockets and ptys. One thread does it all, so nothing needs a lock."""

import json
import re
import select
import sys
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import TextIO

from ...config.errors import InputError
from ...config.instruments import InstrumentSettings, interface_of
from ...config.setup import Setup
from ...config.tomlfile import TomlFile
from ..clock import WallClock
from ..instrument import Instrument
from ..rack import Rack
from ..traits import BenchFile
from .outlets import Device, Direct, PtyOutlet, SocketOutlet
from .prologix import Prologix

MOST_INSTRUMENTS = 200  # select() watches two files for each
_TICK = 0.05  # seconds: the physics runs on, and harm is noticed, with nobody connected
Outlet = SocketOutlet | PtyOutlet


class Server:
    """It listens once it is made. `places` gives each instrument's `address`, and its `adapter` if any.

    A serial instrument stays one. One on a bus is moved to a socket, unless it is behind a Prologix
    adapter: its own, or with `prologix` one for each GPIB board.
    """

    def __init__(
        self,
        setup: Setup,
        bench_file: TomlFile | None,
        simulators: Mapping[str, type[Instrument]],
        prologix: bool = False,
        warn: Callable[[str], None] | None = None,
    ) -> None:
        if len(simulators) > MOST_INSTRUMENTS:
            raise InputError(f"at most {MOST_INSTRUMENTS} instruments can be served, not {len(simulators)}")
        self.places: dict[str, dict[str, str]] = {}
        self.stopping = False
        self._warn = warn
        self._log: TextIO | None = None
        self._state: object = None
        self._outlets: dict[Outlet, list[str]] = {}
        try:
            self._lay_out(setup, bench_file, simulators, prologix)
            # Each simulator is told the interface that its driver will find.
            instruments = {
                name: settings.model_copy(update=self.places.get(name, {}))
                for name, settings in setup.station.instruments.items()
            }
            setup = replace(setup, station=setup.station.model_copy(update={"instruments": instruments}))
            self.rack = Rack(setup, WallClock(), bench_file, simulators)
        except BaseException:
            self.close()
            raise
        self._devices = {outlet: self._device(names) for outlet, names in self._outlets.items()}
        self._switches = [name for name in simulators if hasattr(instruments[name], "routes")]
        self.rack.bench.observers.append(self._note_state)

    def serve(self, log: TextIO | None = None) -> None:
        """Until `stopping` is set. The log has a line of JSON for each reply, fault and change of state."""
        self._log, rack, struck = log, self.rack, 0
        while not self.stopping:
            rack.faults.strike_due()
            for outlet, device in self._devices.items():
                self._guarded(device, partial(self._send, outlet, device))
            for _, fault, effective in rack.faults.struck[struck:]:
                self._note("fault", instrument=fault.instrument, kind=fault.kind, effective=effective)
            struck = len(rack.faults.struck)
            self._note_state()
            times = [rack.faults.next_due(), *(device.next_due() for device in self._devices.values())]
            now = rack.bench.clock.now()
            wait = min([_TICK, *(max(time - now, 0.0) for time in times if time is not None)])
            files = {file: outlet for outlet in self._outlets for file in outlet.files()}
            ready = select.select(list(files), [], [], wait)[0]
            if not ready:
                rack.bench.physics.advance()
            for outlet in dict.fromkeys(files[file] for file in ready):
                device = self._devices[outlet]
                self._guarded(device, partial(outlet.attend, device.receive, device.connect))

    def close(self) -> None:
        while self._outlets:
            self._outlets.popitem()[0].close()

    def _lay_out(
        self, setup: Setup, file: TomlFile | None, simulators: Mapping[str, type[Instrument]], prologix: bool
    ) -> None:
        faults = file.validate(BenchFile).faults if file else []
        dropped = [fault.get("instrument") for fault in faults if fault.get("kind") == "dropped"]
        lines: dict[tuple[str, str], list[str]] = {}
        for name in simulators:
            settings = setup.station.instruments[name]
            board = re.fullmatch(r"GPIB(\d*)::([0-2]?\d|30)(::INSTR)?", (settings.address or "").upper())
            if board and (settings.adapter or prologix):
                lines.setdefault(("adapter", settings.adapter or str(int(board[1] or 0))), []).append(name)
                self.places[name] = {"address": board[0]}
            elif settings.address or getattr(simulators[name], "is_a_person", False):
                lines["address", name] = [name]
        for (key, _), names in lines.items():
            serial = _is_serial(setup.station.instruments[names[0]])
            pty = serial and sys.platform != "win32" and not any(name in dropped for name in names)
            outlet = PtyOutlet() if pty else SocketOutlet(serial)
            self._outlets[outlet] = names
            for name in names:
                self.places.setdefault(name, {})[key] = outlet.address

    def _device(self, names: list[str]) -> Device:
        ports = self.rack.ports
        if "adapter" not in self.places[names[0]]:
            return Direct(ports[names[0]])
        bus = {int(self.places[name]["address"].split("::")[1]): ports[name] for name in names}
        return Prologix(bus, self.rack.bench.clock)

    def _send(self, outlet: Outlet, device: Device) -> None:
        while ready := device.take():
            name, data = ready
            self._note_state()
            if outlet.connected:
                # Logged first, so that no client can hold a reading that the log lacks.
                if name:
                    self._note("reply", instrument=name, text=data.decode("latin-1").rstrip("\r\n"))
                outlet.send(data)
        outlet.send(b"")
        if device.hangs_up():
            outlet.hang_up()

    def _guarded(self, device: Device, action: Callable[[], None]) -> None:
        """A mistake in one simulator, which may be a plug-in, is reported and does not stop the others."""
        try:
            action()
        except OSError:
            raise
        except Exception as error:
            if self._warn is None:
                raise
            cause = f"{type(error).__name__}: {error}"
            self._warn(f"the simulator of {device.name} has failed: {cause}")
            self._note("error", instrument=device.name, text=cause)

    def _note_state(self) -> None:
        if self._log is None:
            return
        bench = self.rack.bench
        sources = {name: False for name, _ in bench.drives}
        sources |= {name: True for (name, _), drive in bench.drives.items() if drive.on}
        state = {
            "sources": sources,
            "amplifiers": {name: bool(gain) for name, gain in bench.gains.items()},
            "routes": {name: sorted(bench.routes.get(name, ())) for name in self._switches},
            "harm": list(bench.harm),
        }
        if state != self._state:
            self._state = state
            self._note("state", **state)

    def _note(self, event: str, **facts: object) -> None:
        if self._log:
            self._log.write(json.dumps({"time": self.rack.bench.clock.utc(), "event": event, **facts}) + "\n")
            self._log.flush()


def _is_serial(settings: InstrumentSettings) -> bool:
    return interface_of(settings.adapter or settings.address) == "serial"
