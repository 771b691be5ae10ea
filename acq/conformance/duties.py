"""What each role promises, judged by what the simulated bench really does."""

import cmath
import math
from collections.abc import Mapping
from contextlib import suppress

from ...config.circuit import Output
from ...drivers.faults import BadReply, InstrumentFault, Overload
from ...drivers.roles import AcDcMeter, Question, Reading
from ...sim.bench import Drive
from .rig import NAME, Broken, Rig, expect, expect_fault, expect_near


class Unconfirmed(Exception):
    """There is no way to make this check."""


class Duties:
    """A role also has the methods `limits` and `overload`, where those mean something."""

    has_output = False

    def __init__(self, rig: Rig) -> None:
        self.rig = rig

    def work(self, scale: float = 1.0) -> None:
        """The ordinary job, with levels times `scale`. It leaves any output on."""
        raise NotImplementedError

    def make_safe(self) -> None:
        self.rig.driver.standby()

    def refuses(self, fair: tuple[object, ...], *absurd: tuple[object, ...], method: bool = False) -> None:
        """With `method`, it may be `configure` that refuses, since the role has a default `refusal`."""
        driver, sent = self.rig.driver, len(self.rig.writes)
        expect((cause := driver.refusal(*fair)) is None, f"refusal{fair} gives {cause!r}")
        passed = [arguments for arguments in absurd if not driver.refusal(*arguments)]
        expect(len(self.rig.writes) == sent, "`refusal` talks to the instrument")
        for arguments in passed:
            expect(method, f"refusal{arguments} gives no cause")
            expect_fault(lambda given=arguments: driver.configure(*given), f"configure{arguments}")

    def notices_a_trip(self) -> None:
        self.work()
        if "readback" in self.rig.driver.cannot:
            raise Unconfirmed("it cannot be asked whether it has tripped")
        if not self.rig.suffer("trip"):
            raise Unconfirmed('its simulator cannot `inject` a "trip"')
        expect_fault(self.rig.driver.verify, "`verify`, after a trip to standby,")


def _values(readings: tuple[Reading, ...], units: Mapping[str, str]) -> list[float]:
    found = {reading.quantity: reading for reading in readings}
    for quantity, unit in units.items():
        expect(quantity in found and found[quantity].unit == unit, f'it gives no "{quantity}" in "{unit}"')
        expect(found[quantity].reply, f'its "{quantity}" does not keep the raw reply')
    return [found[quantity].value for quantity in units]


class VoltmeterDuties(Duties):
    def work(self, scale: float = 1.0) -> None:
        expect(self.rig.driver.configure(0.1, 1.0) > 0, "`configure` gives no duration")
        for volts in (0.07654321 * scale, -0.04321098 * scale):  # a repeated reading would show
            shown = abs(volts) if isinstance(self.rig.driver, AcDcMeter) else volts
            expect_near("the reading", self._read(volts), shown)

    def limits(self) -> None:
        self.refuses((0.1, 1.0), (1e6, 1.0), (0.1, 1e9), method=True)

    def overload(self) -> None:
        self.work()
        for volts in (5000.0, -5000.0):
            expect_fault(lambda given=volts: self._read(given), f"a reading of {volts:g} V", Overload)
            self.rig.start()
            self.work()

    def _read(self, volts: float) -> float:
        self.rig.apply(volts=volts)
        self.rig.driver.start()
        return _values((self.rig.driver.fetch(),), {"voltage": "V"})[0]


class AcDcMeterDuties(VoltmeterDuties):
    def work(self, scale: float = 1.0) -> None:
        self.rig.apply(hertz=1e3)
        self.rig.driver.configure(2.0, 1.0)
        expect_near("the ac reading", self._read(1.9876543 * scale), 1.9876543 * scale)

    def limits(self) -> None:
        meter, fair = self.rig.driver, Output(1.0, "V", 1e3)
        expect(meter.input_refusal(fair) is None, f"it refuses {fair}")
        for absurd in (fair.scaled(1e6), fair._replace(frequency=1e12), fair._replace(unit="A")):
            expect(meter.input_refusal(absurd), f"`input_refusal` gives no cause for {absurd}")
        expect(meter.input_range(2.0)[0] >= 2.0, "its range for 2 V does not hold 2 V")


class SourceDuties(Duties):
    has_output = True

    def work(self, scale: float = 1.0) -> None:
        rig, source = self.rig, self.rig.driver
        outputs = self._outputs(scale)
        source.limit(abs(outputs[0].amplitude) * 1.5, outputs[0].unit)
        for output in outputs:
            was_on = bool(rig.outputs())
            read_back = source.set(output)
            expect(was_on or not rig.outputs(), "`set` switches the output on")
            source.operate()
            source.wait_settled()
            source.verify()
            expect(len(made := rig.outputs()) == 1, f"after `operate`, {len(made)} outputs are on")
            expect(
                made[0].settled <= rig.now() + 1e-6, "`wait_settled` returns before the output has settled"
            )
            for what, found in (("the output", made[0]), ("the setting read back", read_back)):
                expect(found.unit == output.unit, f"{what} is in {found.unit}")
                expect_near(what, found.amplitude, output.amplitude)
                expect_near(f"the frequency of {what}", found.frequency, output.frequency)

    def limits(self) -> None:
        source, fair = self.rig.driver, self._outputs(1.0)[0]
        self.refuses((fair, self._load(fair)), (fair.scaled(1e6), 1e6), (fair._replace(frequency=1e12), 1e6))
        self.work()
        if "limit" in source.cannot:
            raise Unconfirmed("it has no limit of its own")
        expect_fault(lambda: source.set(fair.scaled(2)), "`set`, above the limit,")
        expect(
            all(abs(made.amplitude) <= fair.amplitude * 1.51 for made in self.rig.outputs()),
            "it exceeds its limit",
        )

    overload = Duties.notices_a_trip

    def _outputs(self, scale: float) -> list[Output]:
        for level, unit in ((1.0, "V"), (0.1, "V"), (10.0, "V"), (0.01, "A"), (1.0, "A")):
            wanted = [
                Output(level * scale * part, unit, hertz) for part, hertz in ((1, 1e3), (0.9, 0), (-0.8, 0))
            ]
            if fit := [each for each in wanted if not self.rig.driver.refusal(each, self._load(each))]:
                return fit
        raise Broken("it refuses 0.1 V, 1 V, 10 V, 10 mA and 1 A, both as dc and at 1 kHz")

    @staticmethod
    def _load(output: Output) -> float:
        return 1e6 if output.unit == "V" else 0.1


class SwitchDuties(Duties):
    has_output = True

    def work(self, scale: float = 1.0) -> None:
        rig = self.rig
        rig.bench.observers[:] = [lambda: expect(len(rig.routes()) < 2, "it makes before it breaks")]
        routes: list[str] = list(rig.driver.settings.routes)
        expect(len(routes) > 1, "give it two routes or more, so that a change can be checked")
        for route in (*routes[:3], routes[0]):
            rig.driver.select(route)
            expect(rig.routes() == frozenset({route}), f"`select` of {route!r} makes {sorted(rig.routes())}")
            rig.driver.verify(route)

    def make_safe(self) -> None:
        self.rig.driver.open()

    def limits(self) -> None:
        self.refuses((1.0, 0.01), (1e5, 0.01), (1.0, 1e4))
        self.work()
        for route in (None, list(self.rig.driver.settings.routes)[1]):
            expect_fault(lambda wrong=route: self.rig.driver.verify(wrong), "`verify` of a route not made")


class AmplifierDuties(Duties):
    has_output = True

    def work(self, scale: float = 1.0) -> None:
        amplifier = self.rig.driver
        amperes = self._amperes() * scale
        amplifier.configure(amperes)
        amplifier.operate()
        amplifier.verify()
        expect_near("its gain", self.rig.bench.gains.get(NAME), amplifier.gain(amperes))

    def limits(self) -> None:
        fair = Output(self._amperes(), "A", 1e3)
        self.refuses(
            (fair, 0.01), (fair.scaled(1e6), 0.01), (fair._replace(frequency=1e12), 0.01), (fair, 1e6)
        )

    overload = Duties.notices_a_trip

    def _amperes(self) -> float:
        fits = (
            each for each in (10.0, 1.0, 0.1) if not self.rig.driver.refusal(Output(each, "A", 1e3), 0.01)
        )
        return next(fits, 0.01)


class VoltageAmplifierDuties(Duties):
    def work(self, scale: float = 1.0) -> None:
        amplifier, source = (
            self.rig.driver,
            Drive(True, 0.01 * scale, "V", self._fair().frequency, resistance=50.0),
        )
        made, at_input = (
            self.rig.bench.stages[NAME](source),
            source.amplitude / (1 + 50 / amplifier.input_resistance),
        )
        for load in (50.0, 1e6):
            across = made.amplitude / (1 + made.resistance / load)
            expect_near("its output", across, at_input * amplifier.gain(load), amplifier.flatness + 1e-9)

    def limits(self) -> None:
        fair = self._fair()
        absurd = [fair.scaled(1e9), fair._replace(frequency=1e15), fair._replace(frequency=0.0)]
        self.refuses((fair, 1e6), *((each, 1e6) for each in absurd))

    def _fair(self) -> Output:
        wanted = [Output(0.1, "V", 10.0**power) for power in range(3, 10)]
        return next((each for each in wanted if not self.rig.driver.refusal(each, 1e6)), wanted[0])


class CounterDuties(Duties):
    def work(self, scale: float = 1.0) -> None:
        self.rig.driver.configure(1e4)
        for hertz in (12345.678 * scale, 9876.5432 * scale):
            self.rig.apply(hertz=hertz)
            found = _values((self.rig.driver.measure_frequency(),), {"frequency": "Hz"})[0]
            expect_near("the frequency", found, hertz)

    def limits(self) -> None:
        self.refuses((1e4,), (1e15,), method=True)

    def overload(self) -> None:
        self.work()
        self.rig.apply(hertz=None)
        expect_fault(self.rig.driver.measure_frequency, "a count with no signal", BadReply)


class LoggerDuties(Duties):
    gave_nothing = False  # which is fair after a damaged reply, and not otherwise

    def work(self, scale: float = 1.0) -> None:
        rig = self.rig
        room = rig.bench.room
        room.traits = room.traits.model_copy(update={"temperature": 23.4 * scale, "humidity": 45.6 * scale})
        rig.sleep(30.0)
        found = rig.driver.conditions()
        self.gave_nothing = found[:3] == (None, None, None)
        for quantity, within in (("temperature", 0.01), ("humidity", 0.03), ("pressure", 0.002)):
            if (value := getattr(found, quantity)) is not None:
                expect_near(f"the {quantity}", value, getattr(room, quantity)(rig.now()), within)

    def limits(self) -> None:
        self.work()
        expect(not self.gave_nothing, "it gives no temperature, humidity or pressure")


class BridgeDuties(Duties):
    def work(self, scale: float = 1.0) -> None:
        output = self._output()
        expect(self.rig.driver.configure(output, 4) > 0, "`configure` gives no duration")
        for farads in (98.76543e-12 * scale, 54.32109e-12 * scale):
            self.rig.apply(farads=farads, loss=2e-3)
            units = {"capacitance": "F", "loss": "1", "voltage": "V", "frequency": "Hz"}
            capacitance, loss, volts, hertz = _values(self.rig.driver.measure_capacitance(), units)
            expect_near("the capacitance", capacitance, farads)
            expect_near("the loss", loss, 2e-3, 0.05)
            expect_near("the frequency", hertz, output.frequency)
            expect(0 < volts <= output.amplitude * 1.01, f"it applies {volts} V, under a limit of {output}")

    def limits(self) -> None:
        fair = self._output()
        absurd = [(fair.scaled(1e6), 1e-11), (fair._replace(frequency=1e12), 1e-11), (fair, 1e3)]
        self.refuses((fair, 1e-11), *absurd)

    def overload(self) -> None:
        self.work()
        self.rig.apply(farads=1e3)
        expect_fault(self.rig.driver.measure_capacitance, "a measurement of 1000 F", BadReply)

    def _output(self) -> Output:
        wanted = [Output(volts, "V", hertz) for hertz in (1e3, 1592.0, 1e6) for volts in (7.5, 1.0)]
        return next((each for each in wanted if not self.rig.driver.refusal(each, 1e-11)), wanted[0])


class DetectorDuties(Duties):
    def work(self, scale: float = 1.0) -> None:
        self._state = self.rig.driver.configure(1e-3, 0.1)
        expect(self._state.full_scale >= 1e-3, f"its range of {self._state.full_scale} V does not hold 1 mV")
        for volts in ((654.321 - 432.109j) * 1e-6 * scale, (-321.098 + 543.21j) * 1e-6 * scale):
            expect_near("the signal", self._detect(volts), volts, 0.01)

    def limits(self) -> None:
        self.refuses((1e3, 0.1), (1e3, 1e9), method=True)

    def overload(self) -> None:
        self.work()
        expect_fault(lambda: self._detect(50.0), "a signal of 50 V", Overload)

    def _detect(self, volts: complex) -> complex:
        self.rig.apply(signal=volts)
        self.rig.sleep(40 * self._state.time_constant)
        return complex(*_values(self.rig.driver.detect(), {"in-phase": "V", "quadrature": "V"}))


class InjectionDuties(Duties):
    has_output = True

    def work(self, scale: float = 1.0) -> None:
        least, most = self.rig.driver.injection_range()
        units = {"injection in-phase": "V", "injection quadrature": "V"}
        for part, angle in ((0.1, 0.6), (0.2, -2.2)):
            setting = cmath.rect(least + (most - least) * part * scale, angle)
            read_back = complex(*_values(self.rig.driver.inject(setting, 1e3), units))
            expect(len(made := self.rig.outputs()) == 1, f"after `inject`, {len(made)} outputs are on")
            true = cmath.rect(made[0].amplitude, math.radians(made[0].phase))
            expect_near("the injection", true, setting, 0.01)
            expect_near("the injection read back", read_back, true, 1e-4)

    def limits(self) -> None:
        most = self.rig.driver.injection_range()[1]
        expect_fault(lambda: self.rig.driver.inject(complex(2 * most), 1e3), "`inject`, beyond its range,")
        with suppress(InstrumentFault):
            self.rig.driver.inject(complex(math.nan), 1e3)
        expect(not self.rig.outputs(), "it makes an output that it should have refused")


class OperatorDuties(Duties):
    def work(self, scale: float = 1.0) -> None:
        self.rig.driver.instruct("Connect the standard.", {})
        expect_near("the answer", self._enquire(180.25 * scale), 180.25 * scale)

    def limits(self) -> None:
        expect_fault(lambda: self._enquire(1e6), "an answer beyond the question's limits")

    def _enquire(self, ohms: float) -> float:
        self.rig.apply(answer=ohms)
        return self.rig.driver.enquire(Question("The heater?", "resistance", "Ω", 1.0, 1e3), {}).value


DUTIES: Mapping[str, type[Duties]] = {
    "voltmeter": VoltmeterDuties,
    "acdc-meter": AcDcMeterDuties,
    "source": SourceDuties,
    "switch": SwitchDuties,
    "amplifier": AmplifierDuties,
    "voltage-amplifier": VoltageAmplifierDuties,
    "counter": CounterDuties,
    "room-logger": LoggerDuties,
    "capacitance-meter": BridgeDuties,
    "detector": DetectorDuties,
    "injection": InjectionDuties,
    "operator": OperatorDuties,
}
