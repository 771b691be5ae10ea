"""A generic voltmeter, counter or room logger, in place of an instrument of PyMeasure or QCoDeS.

It takes any name, and answers by what a request means. So it proves a campaign, and not a mapping.
"""

import json
from collections.abc import Callable
from typing import Any, ClassVar

from ...config.quantities import convert
from ..bench import Bench
from ..instrument import Instrument
from ..traits import MeterTraits
from .meter import MeterInput

_NO_VALUE = 9.9e37
_UNITS = {"voltage": "V", "frequency": "Hz", "humidity": "%", "pressure": "Pa", "temperature": "°C"}


class Borrowed(Instrument):
    Traits = MeterTraits
    served_keys: ClassVar[dict[str, object]] = {"served": True}  # for the station that `sim serve` writes

    def __init__(self, name: str, bench: Bench) -> None:
        super().__init__(name, bench)
        self.input = MeterInput(self, noise=3e-8, overhead=0.01, cycle=0.04)
        self.reset()

    def reset(self) -> None:
        self.fields = {"range": 1000.0, "nplc": 10.0}

    def inject(self, fault: str) -> bool:
        self.input.overload |= fault == "overload"
        return fault == "overload"

    def execute(self, message: str) -> None:
        try:
            request: Any = json.loads(message)
            number, do = request["id"], request["do"]
        except (ValueError, TypeError, KeyError):
            return
        self.fields |= request.get("fields", {})
        at, value = self.clock.now(), {"open": "simulated", "set": request.get("value")}.get(do)
        if request.get("means") in _UNITS:
            at, true = self._measure(request["means"])
            zero, one = (convert(each, request["unit"], _UNITS[request["means"]]) for each in (0.0, 1.0))
            self.reply(lambda: json.dumps({"id": number, "value": (true() - zero) / (one - zero)}), at)
        else:
            self.reply(
                json.dumps({"id": number, "value": f"SIMULATED,{self.serial}" if do == "get" else value})
            )

    def _measure(self, quantity: str) -> tuple[float, Callable[[], float]]:
        now = self.clock.now()
        if quantity == "voltage":
            most = self.fields["range"]
            ends, volts = self.input.convert(self.fields["nplc"], min(most, 1.0), now)
            return ends, lambda: _NO_VALUE if abs(volts()) > max(2 * most, 0.12) else volts()
        if quantity == "frequency":
            return now + self.seconds(None, 0.1), lambda: self.bench.physics.frequency(self.name) or _NO_VALUE
        return now, lambda: getattr(self.bench.room, quantity)(now)


class PyMeasure(Borrowed):
    model = "pymeasure"


class QCoDeS(Borrowed):
    model = "qcodes"
