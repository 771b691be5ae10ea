"""Keysight 33600A and 33500B generators.

On the bench, channel 1 is whichever the station gives as the source's `channel`, and 2 is the other.
"""

import math
from dataclasses import dataclass

from ..bench import Drive
from ..scpi import Later, ScpiError, ScpiInstrument, boolean, handles, keyword, number
from ..traits import SourceTraits

_TOP_FREQUENCY = {"3351": 20e6, "3352": 30e6, "3361": 80e6, "3362": 120e6}
_CREST = math.sqrt(2)


class GeneratorTraits(SourceTraits):
    variant: str | None = None  # what it really is; by default what the station says, or else the best


@dataclass
class _Channel:
    on: bool = False
    shape: str = "SIN"
    frequency: float = 1e3
    peak: float = 0.1  # with no load, as are the offset and the limits
    offset: float = 0.0
    phase: float = 0.0
    slip: float = 0.0  # degrees lost against the other channel since PHAS:SYNC
    unit: str = "VPP"
    load: float = 50.0
    high: float = 10.0
    low: float = -10.0
    limited: bool = False

    @property
    def share(self) -> float:
        """Of the emf, across the load that it assumes."""
        return 1 / (1 + 50 / self.load)


def _text(value: float) -> str:
    return f"{value:+.15E}"


class Keysight33600A(ScpiInstrument):
    model = "keysight-33600a"
    Traits = GeneratorTraits

    def reset(self) -> None:
        best = "33522B" if self.settings.model.endswith("33500b") else "33622A"
        self.variant: str = self.traits.variant or self.settings.variant or best
        two = self.variant.endswith(("2A", "2B", "0B"))
        self.channels = {n: _Channel() for n in ((1, 2) if two else (1,))}
        self.sync, self.sync_source, self.time_base = True, "CH1", "INT"
        self.settled = -math.inf
        for n in self.channels:
            self._publish(n)

    def identity(self) -> str:
        firmware = "A.02.03-3.15-03-64-02" if self.variant.startswith("336") else "5.00-1.19-2.00-58-00"
        return f"Agilent Technologies,{self.variant},MY{self.serial},{firmware}"

    def inject(self, fault: str) -> bool:
        if fault == "trip":
            for n, channel in self.channels.items():
                channel.on = False
                self._publish(n)
        return fault == "trip"

    def operation_complete(self) -> str | Later:
        return Later(self.settled, lambda: "1")

    def _channel(self, n: int) -> _Channel:
        if n not in self.channels:
            raise ScpiError(-114, "Header suffix out of range")
        return self.channels[n]

    def _publish(self, n: int) -> None:
        channel, step = self.channels[n], self.settings.phase_resolution
        phase = round(channel.phase / step) * step + channel.slip
        self.settled = self.clock.now() + self.seconds(self.traits.ac_settling, 0.02)
        rms = channel.peak / _CREST
        drive = Drive(
            channel.on, rms, "V", channel.frequency, phase, 50.0, settled=self.settled, generator=True
        )
        self.bench.drive(self.name, drive, 1 if n == self.settings.channel else 2)

    def _clipped(self, value: float, least: float, most: float, code: int = -222) -> float:
        """A value out of range is applied as far as it goes, and an error is logged."""
        if not least - 1e-12 * abs(least) <= value <= most + 1e-12 * abs(most):
            self.queue(ScpiError(code))
        return min(max(value, least), most)

    def _most_peak(self, channel: _Channel) -> float:
        return 10.0 if channel.frequency <= 60e6 else 8.0 if channel.frequency <= 80e6 else 4.0

    def _hold_limits(self, channel: _Channel) -> None:
        if channel.limited:
            room = min(channel.high - channel.offset, channel.offset - channel.low)
            channel.peak = self._clipped(channel.peak, 0.0, max(room, 0.0), -221)

    @handles("[SOURce#]:FUNCtion")
    def _set_shape(self, n: int, shape: str) -> None:
        self._channel(n).shape = keyword(shape, "SINusoid")  # no other shape is simulated

    @handles("[SOURce#]:FUNCtion?")
    def _shape(self, n: int) -> str:
        return self._channel(n).shape

    @handles("[SOURce#]:FREQuency")
    def _set_frequency(self, n: int, value: str) -> None:
        channel = self._channel(n)
        top = 30e6 if self.variant == "33519B" else _TOP_FREQUENCY.get(self.variant[:4], 20e6)
        frequency = round(self._clipped(number(value), 1e-6, top), 6)
        if frequency != channel.frequency:
            channel.frequency, channel.slip = frequency, float(self.random.uniform(-180, 180))
        channel.peak = self._clipped(channel.peak, 0.0, self._most_peak(channel), -221)
        self._publish(n)

    @handles("[SOURce#]:FREQuency?")
    def _frequency(self, n: int) -> str:
        return _text(self._channel(n).frequency)

    @handles("[SOURce#]:VOLTage")
    def _set_amplitude(self, n: int, value: str) -> None:
        channel = self._channel(n)
        written, _, suffix = value.partition(" ")
        unit = keyword(suffix.strip(), "VPP", "VRMS", "DBM") if suffix else channel.unit
        stated = float(f"{number(written):.{self.settings.amplitude_digits - 1}e}")
        if unit == "DBM":
            if math.isinf(channel.load):
                raise ScpiError(-221)
            stated = math.sqrt(1e-3 * channel.load * 10 ** (min(stated, 100) / 10))
        peak = (stated / 2 if unit == "VPP" else stated * _CREST) / channel.share
        least = self.settings.least_amplitude * _CREST * (1 - 2e-4)
        channel.peak = self._clipped(peak, least, self._most_peak(channel))
        self._hold_limits(channel)
        self._publish(n)

    @handles("[SOURce#]:VOLTage?")
    def _amplitude(self, n: int) -> str:
        channel = self._channel(n)
        peak = channel.peak * channel.share
        if channel.unit == "DBM":
            return _text(10 * math.log10(max(peak, 1e-9) ** 2 / 2 / channel.load / 1e-3))
        return _text(float(f"{2 * peak if channel.unit == 'VPP' else peak / _CREST:.13e}"))

    @handles("[SOURce#]:VOLTage:UNIT")
    def _set_unit(self, n: int, unit: str) -> None:
        channel, chosen = self._channel(n), keyword(unit, "VPP", "VRMS", "DBM")
        if chosen == "DBM" and math.isinf(channel.load):
            raise ScpiError(-221)
        channel.unit = chosen

    @handles("[SOURce#]:VOLTage:UNIT?")
    def _unit(self, n: int) -> str:
        return self._channel(n).unit

    @handles("[SOURce#]:VOLTage:OFFSet")
    def _set_offset(self, n: int, value: str) -> None:
        channel = self._channel(n)
        channel.offset = self._clipped(number(value) / channel.share, channel.peak - 10, 10 - channel.peak)

    @handles("[SOURce#]:VOLTage:OFFSet?")
    def _offset(self, n: int) -> str:
        return _text(self._channel(n).offset * self._channel(n).share)

    @handles("[SOURce#]:VOLTage:RANGe:AUTO")
    def _set_autorange(self, n: int, state: str) -> None:
        self._channel(n)
        boolean(state)  # the attenuators are not simulated

    @handles("[SOURce#]:VOLTage:LIMit:HIGH")
    def _set_high(self, n: int, value: str) -> None:
        channel = self._channel(n)
        least = channel.offset + channel.peak if channel.limited else -10.0
        channel.high = self._clipped(number(value) / channel.share, least, 10.0)

    @handles("[SOURce#]:VOLTage:LIMit:HIGH?")
    def _high(self, n: int) -> str:
        return _text(self._channel(n).high * self._channel(n).share)

    @handles("[SOURce#]:VOLTage:LIMit:LOW")
    def _set_low(self, n: int, value: str) -> None:
        channel = self._channel(n)
        most = channel.offset - channel.peak if channel.limited else 10.0
        channel.low = self._clipped(number(value) / channel.share, -10.0, most)

    @handles("[SOURce#]:VOLTage:LIMit:LOW?")
    def _low(self, n: int) -> str:
        return _text(self._channel(n).low * self._channel(n).share)

    @handles("[SOURce#]:VOLTage:LIMit:STATe")
    def _set_limited(self, n: int, state: str) -> None:
        channel, on = self._channel(n), boolean(state)
        if on and not channel.low <= channel.offset - channel.peak <= channel.high - 2 * channel.peak:
            raise ScpiError(-221)
        channel.limited = on

    @handles("[SOURce#]:VOLTage:LIMit:STATe?")
    def _limited(self, n: int) -> str:
        return str(int(self._channel(n).limited))

    @handles("[SOURce#]:PHASe")
    def _set_phase(self, n: int, value: str) -> None:
        self._channel(n).phase = self._clipped(number(value.upper().removesuffix("DEG").strip()), -360, 360)
        self._publish(n)

    @handles("[SOURce#]:PHASe?")
    def _phase(self, n: int) -> str:
        return _text(self._channel(n).phase)  # as it was told, however fine

    @handles("[SOURce#]:PHASe:SYNChronize")
    def _align(self, n: int) -> None:
        for each, channel in self.channels.items():
            channel.slip = 0.0
            self._publish(each)

    @handles("UNIT:ANGLe")
    def _set_angle_unit(self, unit: str) -> None:
        keyword(unit, "DEGree")

    @handles("OUTPut#[:STATe]")
    def _set_output(self, n: int, state: str) -> None:
        channel = self._channel(n)
        if channel.on != boolean(state):
            channel.on = not channel.on
            self._publish(n)

    @handles("OUTPut#[:STATe]?")
    def _output(self, n: int) -> str:
        return str(int(self._channel(n).on))

    @handles("OUTPut#:LOAD")
    def _set_load(self, n: int, value: str) -> None:
        channel = self._channel(n)
        if channel.limited:
            raise ScpiError(-221)
        if value.upper() in ("INF", "INFINITY"):
            channel.load, channel.unit = math.inf, "VPP"
        else:
            channel.load = self._clipped(number(value), 1, 1e4)

    @handles("OUTPut#:LOAD?")
    def _load(self, n: int) -> str:
        load = self._channel(n).load
        return "+9.900000000000000E+37" if math.isinf(load) else _text(load)

    @handles("OUTPut:SYNC")
    def _set_sync(self, state: str) -> None:
        self.sync = boolean(state)

    @handles("OUTPut:SYNC?")
    def _sync(self) -> str:
        return str(int(self.sync))

    @handles("OUTPut:SYNC:SOURce")
    def _set_sync_source(self, source: str) -> None:
        self.sync_source = keyword(source, *(f"CH{n}" for n in self.channels))

    @handles("OUTPut:SYNC:SOURce?")
    def _sync_source(self) -> str:
        return self.sync_source

    @handles("ROSCillator:SOURce")
    def _set_time_base(self, source: str) -> None:
        self.time_base = keyword(source, "INTernal", "EXTernal")

    @handles("ROSCillator:SOURce?")
    def _time_base(self) -> str:
        return self.time_base
