"""What `drivers test` asks of a real instrument: every command that a run would send, role by role."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Literal, NamedTuple, cast

from ...config.circuit import Output
from ...config.instruments import SwitchSettings
from ...config.quantities import format_quantity
from ...drivers.base import Driver
from ...drivers.faults import BadReply, InstrumentFault, Overload
from ...drivers.roles import (
    Amplifier,
    CapacitanceMeter,
    Counter,
    Detector,
    Injection,
    Reading,
    RoomLogger,
    Source,
    Switch,
    Voltmeter,
)
from .duties import Unconfirmed

# Small, in case a faulty driver switches on what it should only set. External sensing begins at 0.22 V.
_VOLTS, _AMPERES = 0.25, 0.001
_OPEN_TERMINALS = 1e-14  # F: a three-terminal bridge reads less with nothing connected


class Step(NamedTuple):
    """`kind` "setting" needs the safe state, and "live" also that nothing is connected."""

    name: str
    action: Callable[[], object] | str  # or why it is never tried
    kind: Literal["harmless", "setting", "live"] = "harmless"


def _shown(readings: tuple[Reading, ...]) -> str:
    return ", ".join(f"{reading.value} {reading.unit}" for reading in readings)


def reading(driver: Voltmeter | Counter | Detector | RoomLogger, small: bool = False) -> str:
    """On a wide range, since nobody knows what is connected; or on the `small` one that a run would use."""
    if isinstance(driver, RoomLogger):
        values = zip(driver.conditions(), ("°C", "%", "Pa"), strict=False)
        if found := [f"{value} {unit}" for value, unit in values if value is not None]:
            return ", ".join(found)
        raise Unconfirmed("it gave no value; is a sensor fitted?")
    try:
        if isinstance(driver, Voltmeter):
            wide = next((volts for volts in (10.0, 1.0) if not driver.refusal(volts, 1.0)), 0.1)
            driver.configure(
                *((0.008, 1.0 if driver.refusal(0.008, 10.0) else 10.0) if small else (wide, 1.0))
            )
            driver.start()
            return _shown((driver.fetch(),))
        if isinstance(driver, Counter):
            driver.configure(1e3)
            return _shown((driver.measure_frequency(),))
        driver.configure(*((1e-6, 1.0) if small else (1.0, 0.1)))
        return _shown(driver.detect())
    except BadReply as fault:
        if small and isinstance(fault, Overload):
            return f"it takes the range, and reports {fault.cause}"
        # With all outputs off, an open input or a missing reference is to be expected.
        if isinstance(fault, Overload) or "not locked" in fault.cause:
            raise Unconfirmed(fault.cause) from None
        raise


def _error_report(driver: Driver, check_errors: Callable[[], None]) -> str:
    driver.send("XYZZY")  # no instrument's command
    try:
        check_errors()
    except InstrumentFault as fault:
        if type(fault) is not InstrumentFault:
            raise
        return f"to a nonsense command, {fault.cause}"
    raise InstrumentFault(driver.name, "it reports no error for a nonsense command")


def _makes(source: Source, output: Output) -> bool:
    return not source.refusal(output, 1e9 if output.unit == "V" else 1e-3)


def _set(source: Source, output: Output) -> str:
    try:
        source.limit(abs(output.amplitude) * 1.5, output.unit)
    except InstrumentFault:  # that has a step of its own
        cast(Driver, source).resynchronise()
    made = source.set(output)
    source.standby()
    return f"it reads back {made}"


def _operate(source: Source, first: Output, then: Output) -> None:
    source.limit(abs(first.amplitude) * 1.5, first.unit)
    source.set(first)
    source.operate()
    for output in (None, then):
        if output:
            source.set(output)
        source.wait_settled()
        source.verify()


def _source(source: Source) -> Iterator[Step]:
    def made(amplitude: float, unit: str, *frequencies: float) -> list[Output]:
        return [each for hertz in frequencies if _makes(source, each := Output(amplitude, unit, hertz))]

    volts = made(_VOLTS, "V", 1e3, 0, 1e7) + made(-_VOLTS, "V", 0) or made(1.0, "V", 1e3, 0)
    amperes = made(_AMPERES, "A", 1e3, 0) or made(0.1, "A", 1e3, 0)
    high = made(500, "V", 1e4, 1e3, 0)[:1] + made(5, "A", 1e3)
    for output in high:
        yield Step(f"setting {output}", partial(_set, source, output), "live")
    for outputs in filter(None, (amperes, volts)):
        first = outputs[0]
        yield Step(
            f"limit in {first.unit}", partial(source.limit, first.amplitude * 1.5, first.unit), "setting"
        )
        for output in outputs:
            yield Step(f"setting {output}", partial(_set, source, output), "setting")
    if volts:
        then = next((each for each in volts if not each.frequency), volts[0]).scaled(0.9)
        yield Step("operate and settle", partial(_operate, source, volts[0], then), "live")
    if amperes:
        yield Step(
            "operate with a current", "an open circuit would trip it; try it in a run, into a resistor"
        )
    if high:
        yield Step("operate at a hazardous level", "this test never does; try it in a run, into a resistor")
    if not (volts or amperes):
        yield Step("setting", "it refuses 0.25 V, 1 V, 1 mA and 0.1 A")


def _amplifier(amplifier: Amplifier) -> Iterator[Step]:
    def operate(amperes: float) -> None:
        amplifier.configure(amperes)
        amplifier.operate()
        amplifier.verify()

    fits = [each for each in (100, 10, 1, 0.1, 0.01, 0.001) if not amplifier.refusal(Output(each, "A"), 1e-6)]
    ranges = {amplifier.gain(each): each for each in fits}  # ending on the lowest
    for gain, amperes in ranges.items():
        yield Step(f"range of {gain:g} A/V", partial(amplifier.configure, amperes), "setting")
    if fits:
        yield Step("operate", partial(operate, fits[-1]), "live")


def _switch(switch: Switch, settings: SwitchSettings) -> Iterator[Step]:
    def make(route: str) -> None:
        switch.select(route)
        switch.verify(route)

    return (Step(f'route "{route}"', partial(make, route), "live") for route in settings.routes)


def _bridge(meter: CapacitanceMeter) -> Iterator[Step]:
    def result() -> str:
        meter.configure(output, 4)
        if not (rough := meter.measure_roughly()):
            raise Unconfirmed("it gave no result with its terminals open")
        if abs(rough[0].value) > _OPEN_TERMINALS:
            found = format_quantity(rough[0].value, "F", 4)
            raise Unconfirmed(f"it reads {found} with nothing connected; is a zero or reference mode on?")
        return _shown(rough)

    def full_result() -> str:
        meter.configure(output, 4)
        try:
            return _shown(meter.measure_capacitance())
        except BadReply as fault:
            raise Unconfirmed(f"open terminals may have no loss to read: {fault.cause}") from None

    wanted = [Output(volts, "V", hertz) for hertz in (1e3, 1592.0, 1e6) for volts in (_VOLTS, 1.0)]
    output = next((each for each in wanted if not meter.refusal(each, 1e-11)), wanted[0])
    yield Step(f"setting {output}", lambda: f"a result takes {meter.configure(output, 4):.3g} s", "setting")
    yield Step("quick result", result, "live")
    yield Step("result", full_result, "live")


def _inject(injection: Injection) -> str:
    least, most = injection.injection_range()
    try:
        return _shown(injection.inject((0.6 + 0.8j) * (least + (most - least) / 100), 1e3))
    except InstrumentFault as fault:
        if "no second channel" in fault.cause:  # it is still a sound source
            raise Unconfirmed(fault.cause) from None
        raise


def steps_of(driver: Driver) -> Iterator[Step]:
    """Those between its set-up and its reconnection."""
    if "errors" not in driver.cannot and (check_errors := getattr(driver, "check_errors", None)):
        yield Step("error report", partial(_error_report, driver, check_errors))
    if isinstance(driver, Voltmeter | Counter | Detector | RoomLogger):
        yield Step("reading", partial(reading, driver))
    if isinstance(driver, Detector) or (isinstance(driver, Voltmeter) and not driver.refusal(0.008, 1.0)):
        yield Step("reading on a low range", partial(reading, driver, True))
    if isinstance(driver, Source):
        yield from _source(driver)
    if isinstance(driver, Amplifier):
        yield from _amplifier(driver)
    if isinstance(driver, Switch) and isinstance(driver.settings, SwitchSettings):
        yield from _switch(driver, driver.settings)
    if isinstance(driver, CapacitanceMeter):
        yield from _bridge(driver)
    yield from (Step(name, action, "setting") for name, action in driver.own_checks().items())
    if isinstance(driver, Injection):
        yield Step("injection", partial(_inject, driver), "live")
