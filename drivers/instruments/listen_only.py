"""A switch that never answers, so that its state is only what it was last told."""

from abc import abstractmethod
from collections.abc import Sequence

from ...config.instruments import SwitchSettings
from ..base import Driver, Identity
from ..faults import InstrumentFault
from ..roles import Switch
from .unrated import unrated_refusal


class ListenOnlySwitch(Driver, Switch):
    cannot = frozenset({"identity", "readback", "errors"})
    settings: SwitchSettings  # pyright: ignore[reportIncompatibleVariableOverride]
    _route: str | None = None

    @abstractmethod
    def _move(self, relays: Sequence[int | str]) -> None:
        """Break whatever is made, and then make these."""

    def identify(self) -> Identity:
        return Identity("")

    def resynchronise(self) -> None:
        # No device clear: what that does to the relays is unknown, and there is no reply to be late.
        self._on_link(self.link.close, "reconnecting")
        self.trusted = True

    def prepare(self) -> None:
        self.open()

    def refusal(self, volts: float, amperes: float) -> str | None:
        return unrated_refusal(self.settings, volts, amperes)

    def select(self, route: str) -> None:
        if route not in self.settings.routes:
            raise InstrumentFault(self.name, f'it has no route "{route}"')
        self._move(self.settings.routes[route])
        self._route = route

    def open(self) -> None:
        self._move(())
        self._route = None

    def verify(self, route: str | None) -> None:
        if route != self._route:
            raise InstrumentFault(self.name, f"it was last sent to {self._route or 'reset'}")
