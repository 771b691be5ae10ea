"""Ac-dc transfer: two thermal converters take ac and dc in turn, and their outputs are compared."""

from collections.abc import Iterable, Mapping
from typing import Any

from ...config.acdc.measure import AcDcMeasure
from ...config.circuit import Circuit
from ...config.measure import Problem
from ...config.setup import Setup
from ...drivers.roles import Voltmeter
from ..session import Procedure, Session
from .arrival import check_on_arrival
from .bench import TransferBench
from .fast import FastProtocol
from .fixed import FixedProtocol
from .matching import range_changes
from .meters import largest_reading
from .protocol import SETTLE_AGAIN


class AcDcTransfer(Procedure):
    name = "acdc"
    Settings = AcDcMeasure
    settings: AcDcMeasure

    def __init__(self, settings: AcDcMeasure, session: Session) -> None:
        super().__init__(settings, session)
        self.protocol = (FastProtocol if settings.fast else FixedProtocol)(settings, session)

    @classmethod
    def refusals(
        cls, settings: AcDcMeasure, setup: Setup, instruments: Mapping[str, Any]
    ) -> Iterable[Problem]:
        for arm in settings.arms:
            meter, largest = instruments.get(arm.voltmeter), largest_reading(settings, setup.station, arm)
            if isinstance(meter, Voltmeter) and (cause := meter.refusal(largest, settings.nplc)):
                yield ("nplc",), f"{arm.voltmeter}: {cause}"
        yield from range_changes(settings, setup.station, instruments)

    def run(self) -> None:
        protocol = self.protocol
        for name in self.settings.arrival_checks:
            check_on_arrival(self.session, name)
        circuits = self.settings.circuits(self.session.setup.station)
        connected: Circuit | None = None
        for point in [each for each in protocol.points if protocol.missing(each)]:
            circuit = circuits[-1] if point.base.frequency else circuits[0]
            if circuit != connected:
                self.session.connect(circuit)
                connected = circuit
                protocol.bench = TransferBench(self.settings, self.session, point)
                self.warm_up(self.settings.warm_up)
                protocol.learn_converters()
            elif point.base != protocol.bench.point.base:
                protocol.bench.aim_at(point)
                self.warm_up(SETTLE_AGAIN * self.settings.settle)
            else:
                protocol.bench.aim_at(point)
            protocol.measure(point)

    def warm_up(self, seconds: float) -> None:
        """At the level, on dc or at the reference frequency, with a reading now and then."""
        bench, session = self.protocol.bench, self.session

        def switch_on(_: bool) -> None:
            bench.configure_meters()
            bench.energise()
            bench.begin("warm-up", bench.point.bases[0])

        def keep_warm() -> None:
            session.wait(min(ends - session.now(), max(seconds / 30, self.settings.settle)))
            bench.read()

        session.attempt(switch_on)
        self.protocol.start_afresh()
        ends = session.now() + seconds
        while (left := ends - session.now()) > 0:
            self.protocol.show("warming up", left)
            self.protocol.attempt(keep_warm)


PROCEDURE = AcDcTransfer
