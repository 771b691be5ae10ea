"""Omega's iTHX and iBTHX iServers. A reply is a bare number, so one out of step would pass for another."""

import re
from typing import Literal, Self

from pydantic import model_validator

from ...config.instruments import InstrumentSettings
from ..base import Driver, Identity
from ..faults import BadReply, LinkFault
from ..roles import Conditions, RoomLogger
from ..room_ranges import plausible

_VALUE = r"(?:\d{3}|-\d{2,3}|[1-9]\d)\.\d{1,2}"  # "019.3" or "19.3"
_SHORT = r"-?\d\.\d{1,2}"  # fair only from a unit that has never been seen to pad
_MILLIBARS = r"(?:0?[5-9]|1[0-2])\d\d\.\d{1,2}"
_TEXT = r"[A-Za-z][A-Za-z .]{2,60}"  # such as "Serial Time Out"
_IDLE = 50.0  # it drops a connection after 60 s of silence, and a dead socket costs a whole timeout


class OmegaSettings(InstrumentSettings):
    probe: Literal[1, 2] = 1
    barometer: bool = False  # an iBTHX, on which the same commands mean other things

    @model_validator(mode="after")
    def _one_probe_with_a_barometer(self) -> Self:
        if self.barometer and self.probe == 2:
            raise ValueError("a unit with a barometer has only probe 1")
        return self


class OmegaIthx(Driver, RoomLogger):
    model = "omega-ithx"
    evidence = "public programs, mostly one; the pressure's unit is unconfirmed"
    cannot = frozenset({"identity", "errors"})
    Settings = OmegaSettings
    settings: OmegaSettings
    command_end = reply_end = "\r"
    _last_used: float | None = None
    _widths = frozenset[int]()  # the digits before the point, in its values from 10 to 99

    def identify(self) -> Identity:
        """It has no identity. A temperature at least shows that something like it is there."""
        self._value("*SRTC", _VALUE, [])
        return Identity("")

    def resynchronise(self) -> None:
        # Replies keep their order, so once one has come, any that is still owed follows at once.
        self.reset_link()
        self.ask("*SRTC")
        self.drain()
        self._last_used = self.clock.now()

    def conditions(self) -> Conditions:
        if self.trusted and self._last_used is not None and self.clock.now() - self._last_used > _IDLE:
            self.reset_link()
        try:
            return self._conditions()
        except LinkFault:
            self.resynchronise()
            return self._conditions()

    def _conditions(self) -> Conditions:
        suffix, barometer = "2" if self.settings.probe == 2 else "", self.settings.barometer
        replies: list[str] = []
        temperature = self._value(f"*SRTC{suffix}", _VALUE, replies)
        humidity = self._value("*SRH2" if barometer else f"*SRH{suffix}", _VALUE, replies)
        millibars = self._value("*SRHb", _MILLIBARS, replies) if barometer else None
        pressure = None if millibars is None else round(millibars * 100, 6)
        return plausible(self.name, Conditions(temperature, humidity, pressure, " ".join(replies)))

    def _value(self, command: str, pattern: str, replies: list[str]) -> float | None:
        reply = self.ask(command)
        self._last_used = self.clock.now()
        replies.append(reply)
        if not reply:
            self.trusted = False
            raise LinkFault(self.name, "its reply was empty")
        if re.fullmatch(_TEXT, reply):
            self.drain()  # text is followed by a second line end
            return None
        try:
            short = pattern == _VALUE and self._widths == frozenset({2})
            value = self.number(reply, f"{pattern}|{_SHORT}" if short else pattern)
            if pattern == _VALUE and 10 <= value < 100:
                self._widths |= {reply.strip(" +").index(".")}
            return value
        except BadReply:
            self.trusted = False  # a stray line end may have split the reply, and the rest is still to come
            raise
