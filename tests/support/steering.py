"""Orders to a simulated run, at chosen moments of its virtual clock."""

from contextlib import suppress

import pytest

from nullpoint.acq.control.mailbox import Order
from nullpoint.acq.planning.plan import load_plan
from nullpoint.acq.running.launch import start
from nullpoint.acq.running.simulation import Simulation
from nullpoint.acq.running.steering.desk import Desk
from nullpoint.config.errors import InputError
from support.benches import bench_file


class Steered:
    """`at` and `order` say what happens when, and `run` gives the outcome."""

    def __init__(self, campaign, bench=None):
        self.plan, self.archive = load_plan(campaign, sim=True), campaign.parent / "run.h5"
        self.simulation = Simulation(self.plan, bench_file(bench))
        self.bench, self.clock, self.replies = self.simulation.rack.bench, self.simulation.clock, []

    def at(self, seconds, action):
        self.clock.alarm(seconds, action)

    def order(self, seconds, act, subject=None, reason=""):
        def give():
            self.replies.append(None)  # if it is refused
            with suppress(InputError):
                self.replies[-1] = self.desk.take(Order(act, subject, reason, "ann"))

        self.at(seconds, give)

    def is_on(self):
        return any(drive.on for drive in self.bench.drives.values())

    def run(self):
        def open_desk(desk, original=Desk.open):
            self.desk = desk
            original(desk)

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(Desk, "open", open_desk)
            patch.setattr("nullpoint.acq.running.session._SLICE", 0.0)
            return start(self.plan, self.archive, self.simulation)[0]
