"""Two simulated converters with no instruments, worked by hand."""

from pathlib import Path

import pytest

from nullpoint.config.campaign import Campaign
from nullpoint.config.certificate import Certificate, CertificatePoint
from nullpoint.config.circuit import Circuit, Feed, Load, Output
from nullpoint.config.instruments import SwitchSettings
from nullpoint.config.measure import Measure
from nullpoint.config.setup import Setup
from nullpoint.config.standards import Shunt, ThermalConverter
from nullpoint.config.station import Station
from nullpoint.config.tomlfile import TomlFile
from nullpoint.sim.bench import Bench, Drive
from nullpoint.sim.clock import VirtualClock
from nullpoint.sim.physics.families import family_of
from nullpoint.sim.traits import SourceTraits

FEEDS = (Feed("ac", "ac", (Output(1.4, "V", 1e3),)), Feed("dc", "dc"))
LOADS = (Load("MJ", "ref"), Load("SJ", "test"))
QUIET = {"random_walk": 0, "drift": 0, "temperature_coefficient": "0 /K", "ripple": False}


class Rig:
    def __init__(self, sj=None, wiring=None, circuit=None, noise=0.0, dummy=None, seed=0, **source):
        circuit = circuit or Circuit(FEEDS, LOADS, "switch")

        class Fixed(Measure):
            def circuits(self, station):
                return [circuit]

        converter = {"kind": "thermal-converter", "rated": "1.5 V"}
        switch = {"routes": {"ac": [1], "dc": [2]}} | ({"dummy_load": dummy} if dummy else {})
        station = Station(
            name="rig",
            instruments={"switch": SwitchSettings(model="any", **switch)},
            standards={
                "MJ": ThermalConverter(**converter, output="90 mV", resistance="180 Ω"),
                "SJ": ThermalConverter(**converter, output="7 mV", resistance="300 Ω"),
                "shunt": Shunt(kind="shunt", rated="5 A", resistance="0.2 Ω"),
            },
        )
        points = [
            CertificatePoint(frequency=f, value=value, u=1e-6) for f, value in ((1e3, 1e-6), (5e3, 5e-6))
        ]
        certificate = Certificate(name="mj", unit="µV/V", points=points)
        campaign = Campaign(title="rig", station="", measure=[Fixed(sequence="fixed")])
        tables = {"MJ": QUIET, "SJ": QUIET | (sj or {}), "shunt": {"difference": "20 µA/A"}}
        file = TomlFile(Path("bench.toml"), "", {"seed": seed, "standards": tables, "wiring": wiring or {}})
        self.clock = VirtualClock(0.0)
        self.bench = Bench(Setup(campaign, station, {"MJ": certificate}, {}), self.clock, file, family_of)
        for name in ("ac", "dc"):
            self.bench.traits[name] = SourceTraits(**({"noise": noise, "ac_gain_spread": 0} | source))

    def apply(self, amplitude, frequency=0.0, wait=2000.0, **more):
        name = "ac" if frequency else "dc"
        self.bench.drive(name, Drive(True, amplitude, frequency=frequency, **more))
        self.bench.route("switch", frozenset([name]))
        self.clock.sleep(wait)
        return self

    def read(self, seconds=1.0, meters=("test",)):
        now = self.clock.now()
        windows = [self.bench.physics.integrate(meter, now, now + seconds) for meter in meters]
        self.clock.sleep(seconds)
        return windows[0]() if len(meters) == 1 else [window() for window in windows]


def close(value, rel=1e-11):
    return pytest.approx(value, rel=rel, abs=0)


def sj(volts):
    return 7e-3 * (volts / 1.5) ** 1.8
