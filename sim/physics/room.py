"""The simulated room: an air conditioner's cycle, the weather, and excursions on request."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from ...config.quantities import Celsius, Kelvins, Pascals, Percent, Seconds
from ...config.tomlfile import Model

_WEATHER = 4.3 * 86400.0  # seconds from one high to the next


class Excursion(Model):
    """The room leaves its set point for a while, over a ramp of a tenth of that time at each end."""

    at: Seconds
    lasts: Annotated[Seconds, Field(gt=0)]
    temperature: Kelvins = 0.0
    humidity: Percent = 0.0


class RoomTraits(Model):
    temperature: Celsius = 23.0
    humidity: Percent = 50.0
    pressure: Pascals = 101325.0
    temperature_swing: Kelvins = 0.05
    humidity_swing: Percent = 1.0
    pressure_swing: Pascals = 800.0
    period: Annotated[Seconds, Field(gt=0)] = 5400.0
    excursions: list[Excursion] = Field(default_factory=list[Excursion])


class Room:
    """Smooth functions of the clock's time, so that any part may ask for any instant."""

    def __init__(self, traits: RoomTraits, began: float, random: np.random.Generator) -> None:
        self.traits, self._began = traits, began
        self._phases: list[float] = random.uniform(0, math.tau, 3).tolist()

    def temperature(self, time: float) -> float:
        swing = self.traits.temperature_swing * self._wave(0, time, self.traits.period)
        return self.traits.temperature + swing + self._excursion("temperature", time)

    def humidity(self, time: float) -> float:
        swing = self.traits.humidity_swing * self._wave(1, time, self.traits.period)
        return self.traits.humidity + swing + self._excursion("humidity", time)

    def pressure(self, time: float) -> float:
        return self.traits.pressure + self.traits.pressure_swing * self._wave(2, time, _WEATHER)

    def _wave(self, which: int, time: float, period: float) -> float:
        return math.sin(math.tau * (time - self._began) / period + self._phases[which])

    def _excursion(self, quantity: str, time: float) -> float:
        total = 0.0
        for excursion in self.traits.excursions:
            part = (time - self._began - excursion.at) / excursion.lasts
            total += getattr(excursion, quantity) * max(0.0, min(1.0, 10 * part, 10 * (1 - part)))
        return total
