"""A voltmeter and a switch, each with the simulated person who works it."""

from collections.abc import Callable, Mapping
from typing import Annotated

from pydantic import Field

from ..bench import Bench
from ..traits import MeterTraits, SwitchTraits
from .meter import MeterInput
from .operator_console import OperatorConsole, OperatorTraits


class ManualVoltmeterTraits(MeterTraits, OperatorTraits):
    digits: Annotated[int, Field(ge=3, le=10)] = 8  # that the person types


class ManualVoltmeter(OperatorConsole):
    model = "manual-voltmeter"
    Traits = ManualVoltmeterTraits

    def __init__(self, name: str, bench: Bench) -> None:
        super().__init__(name, bench)
        self.input, self.range = MeterInput(self), 0.1

    def attend(self, about: Mapping[str, object]) -> tuple[float, Callable[[], float | None]]:
        now, takes = self.clock.now(), self.seconds(self.traits.delay, 10.0)
        if about.get("do") == "range":
            self.range = float(str(about["volts"]))
            return now + takes, lambda: None
        ends, volts = self.input.convert(5.0, self.range, now + takes / 2)
        return max(ends, now + takes), lambda: float(f"{volts():.{self.traits.digits}g}")


class ManualSwitchTraits(SwitchTraits, OperatorTraits):
    pass


class ManualSwitch(OperatorConsole):
    model = "manual-switch"
    Traits = ManualSwitchTraits

    def attend(self, about: Mapping[str, object]) -> tuple[float, Callable[[], float | None]]:
        made = frozenset(() if about.get("route") is None else [str(about["route"])])
        return self.clock.now() + self.seconds(self.traits.delay, 3.0), lambda: self.bench.route(
            self.name, made
        )
