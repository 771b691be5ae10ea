"""The Keysight 34970A, 34972A and DAQ970A as a switch. It works only the relays that the routes name."""

import re
from collections.abc import Iterable, Mapping
from typing import ClassVar

from pydantic import field_validator

from ...config.instruments import SwitchSettings
from ...config.quantities import format_quantity
from ..faults import InstrumentFault, WrongInstrument
from ..roles import Switch
from ..scpi import ScpiDriver

# The volts, amperes and watts of a module's relays, by the end of its name: 34903A, or DAQM903A.
_RATINGS = {"901A": (300, 1, 50), "902A": (300, 0.05, 2), "903A": (300, 1, 50)}


class Keysight34970ASettings(SwitchSettings):
    @field_validator("routes", mode="before")
    @classmethod
    def _are_channels(cls, routes: dict[str, list[int | str]]) -> dict[str, list[int | str]]:
        """Before the routes are compared, so that "101" and 101 are known for one relay."""
        try:
            named = {name: [_channel(relay, name) for relay in relays] for name, relays in routes.items()}
        except (AttributeError, TypeError):
            named = {}
        if not named:
            raise ValueError("give the channels of each route, like { ac = [101], dc = [102] }")
        return named


def _channel(relay: int | str, route: str) -> int | str:
    if not re.fullmatch("[1-3](?!00)[0-9]{2}", str(relay)):
        raise ValueError(
            f'{relay!r} on the route "{route}" is not a channel; write the slot (1 to 3) and two digits, '
            "like [101]"
        )
    return int(relay)


def _listed(channels: Iterable[int]) -> str:
    return f"(@{','.join(map(str, sorted(channels)))})"


class Keysight34970A(ScpiDriver, Switch):
    model = "keysight-34970a"
    evidence = (
        "manual or two drivers; the form of lists and errors and the modules' ratings are recalled. "
        "It reads back what a relay was told, not its contact"
    )
    identifies_as = "34970A|34972A|DAQ970A"
    made_by = "HEWLETT-PACKARD|Agilent Technologies|Keysight Technologies"
    framing: ClassVar[Mapping[str, int | str]] = {"baud": 57600, "flow": "xon-xoff"}
    Settings = Keysight34970ASettings
    settings: Keysight34970ASettings  # pyright: ignore[reportIncompatibleVariableOverride]
    _modules: tuple[str, ...] = ()  # those in use, once it has been asked

    def prepare(self) -> None:
        # No *RST, which would open relays that serve something else.
        self.send("*CLS")
        self._modules = tuple(map(self._module, sorted({channel // 100 for channel in self._all})))
        self.send(f"ROUT:OPEN {_listed(self._all)}")
        self.check_errors()  # names a channel that is not fitted, where a query would only time out
        self._confirm(set())

    def refusal(self, volts: float, amperes: float) -> str | None:
        for module in self._modules or ("relays",):
            rating = _RATINGS.get(module[-4:], _RATINGS["903A"])  # no module takes more
            for asked, most, unit in zip((volts, amperes, volts * amperes), rating, "VAW", strict=True):
                if not abs(asked) <= most:
                    return (
                        f"{format_quantity(abs(asked), unit, 4)} is above the {most} {unit} of its {module}"
                    )
        return None

    def select(self, route: str) -> None:
        wanted = self._channels(route)
        if others := self._all - wanted:
            self.send(f"ROUT:OPEN {_listed(others)}")
            self._finish()
            if stuck := self._closed() & others:
                raise InstrumentFault(self.name, f'{_listed(stuck)} did not open, so "{route}" was not made')
        self.send(f"ROUT:CLOS {_listed(wanted)}")
        self._finish()
        self.verify(route)

    def open(self) -> None:
        self.send(f"ROUT:OPEN {_listed(self._all)}")
        self._confirm(set())

    def verify(self, route: str | None) -> None:
        self.check_errors()
        self._expect(set() if route is None else self._channels(route))

    @property
    def _all(self) -> set[int]:
        return {int(relay) for relays in self.settings.routes.values() for relay in relays}

    def _module(self, slot: int) -> str:
        reply = self.ask(f"SYST:CTYP? {slot}00")
        module = self.match(rf'"?(?:{self.made_by}),(0|[0-9A-Z]{{6,8}}),\w+,[ -~]+', reply, "a module")[1]
        self.remark(f"slot {slot} holds {reply}")
        if module == "0":
            raise WrongInstrument(self.name, f"its slot {slot}, which the routes use, is empty", reply)
        if module[-4:] not in _RATINGS and not (self.settings.rated_voltage and self.settings.rated_current):
            cause = f"the rating of the {module} in slot {slot} is not known"
            raise WrongInstrument(self.name, f"{cause}; give `rated_voltage` and `rated_current`", reply)
        return module

    def _channels(self, route: str) -> set[int]:
        if route not in self.settings.routes:
            raise InstrumentFault(self.name, f'the station gives it no route "{route}"')
        return {int(relay) for relay in self.settings.routes[route]}

    def _confirm(self, wanted: set[int]) -> None:
        self._finish()
        self._expect(wanted)

    def _finish(self) -> None:
        def done() -> bool:
            # Real units have been known to answer with an empty line.
            return self.match(r"(?:\+?([01]))?", self.ask("ROUT:DONE?"), "0 or 1")[1] == "1"

        self.poll(done, self.settings.timeout, "its relays did not finish moving", every=0.015)

    def _closed(self) -> set[int]:
        channels = sorted(self._all)
        reply = self.ask(f"ROUT:CLOS? {_listed(channels)}")
        states = self.match(",".join(["([01])"] * len(channels)), reply, "a state for each channel").groups()
        return {channel for channel, state in zip(channels, states, strict=True) if state == "1"}

    def _expect(self, wanted: set[int]) -> None:
        if (closed := self._closed()) != wanted:
            found, expected = (_listed(channels) if channels else "none" for channels in (closed, wanted))
            raise InstrumentFault(self.name, f"its closed channels are {found}, and should be {expected}")
