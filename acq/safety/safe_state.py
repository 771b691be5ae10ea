"""The safe state: sources in standby, then amplifiers, then switches open, each read back."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import NamedTuple

from ...drivers.base import Driver
from ...drivers.roles import Amplifier, Injection, Source, Switch

_BETWEEN_ROUNDS = 1.0  # s, at least: a port or a socket stays busy for a moment after its last user


class Safety(NamedTuple):
    failed: Mapping[str, str]  # the cause, by instrument
    unconfirmed: tuple[str, ...]  # told to, but cannot be asked

    def alarm(self) -> str:
        """Empty when all is well."""
        if not self.failed:
            return ""
        lines = [f"  {name} is NOT CONFIRMED OFF: {cause}" for name, cause in self.failed.items()]
        rule = "!" * 78
        return "\n".join([rule, "THE BENCH MAY STILL BE LIVE. Switch off by hand, now.", *lines, rule])


def safe_action(driver: object) -> tuple[int, Callable[[], None]] | None:
    """Its place in the order, and what to do. A switch that opened first would open a live current source."""
    if isinstance(driver, Source | Injection):
        return 0, driver.standby
    if isinstance(driver, Amplifier):
        return 1, driver.standby
    return (2, driver.open_unattended) if isinstance(driver, Switch) else None


def unconfirmable(drivers: Iterable[Driver]) -> str:
    """A sentence for whoever is about to touch the wiring, or nothing."""
    names = " and ".join(each.name for each in drivers if safe_action(each) and "readback" in each.cannot)
    return names and f"Take care: {names} cannot be confirmed off from here. "


def make_safe(drivers: Iterable[Driver], rounds: Collection[bool] = (False, True, True)) -> Safety:
    """Never raises. Every instrument gets one try before any gets a second, so a dead one holds up no other.

    Each of the `rounds` says whether to resynchronise first. If not, the command goes out on any link.
    """
    actions = [(driver, *found) for driver in drivers if (found := safe_action(driver))]
    actions.sort(key=lambda entry: entry[1])
    failed = {driver.name: "" for driver, *_ in actions}
    due = -math.inf
    for number, afresh in enumerate(rounds):
        if failed and afresh:
            clock = actions[0][0].clock
            clock.sleep(max(due - clock.now(), 0.0))
            due = clock.now() + _BETWEEN_ROUNDS
        for driver, _, action in actions:
            if driver.name not in failed:
                continue
            try:
                if afresh and 0 < number == len(rounds) - 1:
                    driver.clear_bus()  # another instrument may be holding the bus
                if afresh:
                    driver.resynchronise()
                action()
                del failed[driver.name]
            except Exception as error:  # a plug-in's bug must not skip the rest either
                failed[driver.name] = getattr(error, "cause", None) or f"{type(error).__name__}: {error}"
    blind = tuple(driver.name for driver, *_ in actions if "readback" in driver.cannot)
    return Safety(failed, tuple(name for name in blind if name not in failed))
