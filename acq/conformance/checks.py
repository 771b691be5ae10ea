"""The conformance suite. Whatever happens on the link, a driver does its job or raises an InstrumentFault."""

import re
import traceback
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from ...drivers.base import Driver
from ...drivers.faults import InstrumentFault
from ...sim.instrument import Instrument
from ..planning.plugins import Plugins
from .duties import DUTIES, Duties, Unconfirmed
from .rig import Broken, Exchange, Finding, Rig, expect, expect_fault

_CANNOT = {"identity", "readback", "errors", "limit"}
_STRANGER = b"ACME INSTRUMENTS,TOASTER 9,123456,1.0"


def check_driver(
    driver: type[Driver], simulator: type[Instrument] | None = None, entry: Mapping[str, object] | None = None
) -> list[Finding]:
    """Every check of each of its roles. `entry` is its table in a station; by default it is on GPIB.

    A driver that derives from a built-in one needs no `simulator`.
    """
    simulator = simulator or Plugins().simulator_of(driver)
    table = {"model": driver.model, **({"address": "GPIB0::1::INSTR"} if driver.needs_address else {})}
    table = {**table, **(entry or {})}
    driver = driver.for_entry(table)
    settings = driver.Settings.model_validate(table)
    if not driver.roles():
        return [Finding("", "role", "failed", f"{driver.__name__} inherits no role")]
    if unknown := set(driver.cannot) - _CANNOT:
        return [Finding("", "cannot", "failed", f"{sorted(unknown)} is not among {sorted(_CANNOT)}")]
    findings: list[Finding] = []
    for role in sorted(driver.roles()):
        suite = _Suite(lambda duties=DUTIES[role]: duties(Rig(driver, simulator, settings)))
        for name, check in suite.checks():
            findings.append(_judge(role, name, check))
            if name == "operation" and findings[-1].outcome == "failed":
                break  # all the rest would fail for the same cause
    return findings


def assert_conforms(
    driver: type[Driver], simulator: type[Instrument] | None = None, entry: Mapping[str, object] | None = None
) -> None:
    """For a test: raises AssertionError with each check that failed."""
    failed = [each for each in check_driver(driver, simulator, entry) if each.outcome == "failed"]
    if failed:
        raise AssertionError("\n".join(f"{each.role}, {each.check}: {each.detail}" for each in failed))


def _describe(error: BaseException) -> str:
    if isinstance(error, Broken):
        return str(error)
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return f"it raises {type(error).__name__}: {error} ({Path(frame.filename).name}, line {frame.lineno})"


def _judge(role: str, name: str, check: Callable[[], None]) -> Finding:
    try:
        check()
    except Unconfirmed as reason:
        return Finding(role, name, "unconfirmed", str(reason))
    except (Broken, Exception) as error:
        return Finding(role, name, "failed", _describe(error))
    return Finding(role, name, "passed")


@contextmanager
def _when(circumstance: str) -> Generator[None]:
    try:
        yield
    except Unconfirmed:
        raise
    except (Broken, Exception) as error:
        raise Broken(f"when {circumstance}, {_describe(error)}") from error


def _distinct(exchanges: Iterable[Exchange]) -> list[Exchange]:
    """The first and the last of each form: a hundred alike would only take longer."""
    forms: dict[bytes, list[Exchange]] = {}
    for exchange in exchanges:
        form = re.sub(rb"[-+]?[0-9]+", b"0", exchange.command + exchange.reply)
        forms.setdefault(form, [])[1:] = [exchange]
    return [exchange for pair in forms.values() for exchange in pair]


def _garblings(reply: bytes) -> list[bytes]:
    """None of these is a fair reply in any format."""
    digits = [found.start() for found in re.finditer(rb"[1-9]", reply)] or [len(reply) // 2]
    places = {digits[0], digits[len(digits) // 2], digits[-1]}
    noisy = [reply[:at] + b"\xb5" + reply[at + 1 :] for at in sorted(places)]
    return [*noisy, b"", b"nan"]


def _cuts(reply: bytes) -> list[bytes]:
    """Some formats give no way to notice these."""
    text = reply.strip()
    return [text[1:], text[len(text) // 2 :], text[:-1], text[: len(text) // 2]] if len(text) > 5 else []


class _Suite:
    def __init__(self, fresh: Callable[[], Duties]) -> None:
        self._fresh = fresh
        self._replies: list[Exchange] = []

    def checks(self) -> Iterator[tuple[str, Callable[[], None]]]:
        yield "operation", self._operation
        yield "identity", self._identity
        duties = self._fresh()
        for name in ("limits", "overload"):
            if hasattr(duties, name):
                yield name, lambda method=name: getattr(self._started(), method)()
        yield "garbled replies", self._garbled
        yield "timeouts", self._timeouts
        if duties.has_output:
            yield "safe state", self._safe_state
            yield "readback", self._readback

    def _started(self) -> Duties:
        duties = self._fresh()
        duties.rig.start()
        return duties

    def _whole_job(self, duties: Duties, scale: float = 1.0) -> None:
        duties.rig.start()
        duties.work(scale)
        if duties.has_output:
            self._make_safe(duties)
        expect(not duties.rig.bench.harm, "; ".join(duties.rig.bench.harm))

    @staticmethod
    def _make_safe(duties: Duties) -> None:
        duties.make_safe()
        if duties.rig.driver.needs_address:
            expect(not duties.rig.is_live(), "it reports the safe state while it is still live")

    def _operation(self) -> None:
        duties = self._fresh()
        expect(not duties.rig.writes, "building the driver talks to the instrument")
        self._whole_job(duties)
        self._replies = _distinct(duties.rig.replies)

    def _identity(self) -> None:
        rig = self._started().rig
        identity = rig.driver.identify()
        expect(rig.driver.identify() == identity, "its identity changes from one query to the next")
        if "identity" in rig.driver.cannot:
            raise Unconfirmed("it cannot be asked what it is")
        expect(identity.text, 'it gives no identity; if it has none, add "identity" to `cannot`')
        if identity.serial is not None:
            rig.suffer("swapped")
            rig.driver.resynchronise()
            expect(rig.driver.identify().serial != identity.serial, "another unit has the same serial number")
        rig.spoil = lambda _, text: _STRANGER
        expect_fault(rig.driver.identify, "the identity of another instrument")

    def _with_reply(self, exchange: Exchange, damaged: bytes) -> None:
        duties = self._fresh()
        duties.rig.spoil = lambda index, text: damaged if index == exchange.number else text
        with _when(f"{exchange.command!r} is answered by {damaged!r}"), suppress(InstrumentFault):
            self._whole_job(duties)

    def _garbled(self) -> None:
        if not self._replies:
            raise Unconfirmed("it never replies")
        for exchange in self._replies:
            for damaged in _garblings(exchange.reply):
                self._with_reply(exchange, damaged)
        for exchange in self._replies:
            for damaged in _cuts(exchange.reply):
                try:
                    self._with_reply(exchange, damaged)
                except Broken as error:
                    raise Unconfirmed(
                        f"a reply that is cut short can still fit its format: {error}"
                    ) from None

    def _timeouts(self) -> None:
        if not self._replies:
            raise Unconfirmed("it never replies")
        for exchange in self._replies:
            for kind in ("dead", "late-reply", "split-reply"):
                with _when(f'the fault "{kind}" strikes the reply to {exchange.command!r}'):
                    self._survive(kind, exchange.number)

    def _survive(self, kind: str, at: int) -> None:
        duties = self._fresh()
        rig = duties.rig

        def strike(index: int) -> None:
            if index == at:
                rig.suffer(kind)

        rig.before_read = strike
        with suppress(InstrumentFault):
            self._whole_job(duties)
        if kind != "dead":
            # At other levels, so that a late reply would be a wrong one. The runner, too, tries again.
            for _ in range(2):
                with suppress(InstrumentFault):
                    return self._whole_job(duties, 0.8)
            self._whole_job(duties, 0.8)

    def _live(self) -> Duties:
        duties = self._started()
        if not duties.rig.driver.needs_address:
            raise Unconfirmed("it has no remote control")
        duties.work()
        return duties

    def _safe_state(self) -> None:
        with _when("another process finds it live"):
            duties = self._live()
            duties.rig.restart()
            self._make_safe(duties)
        with _when("a run begins with it live"):
            rig = self._live().rig
            rig.restart()
            rig.driver.resynchronise()
            rig.driver.identify()
            expect(rig.is_live(), "`resynchronise` or `identify` changes its output")
            rig.driver.prepare()
            expect(not rig.is_live(), "`prepare` leaves it so")
        with _when("its link is distrusted"):
            duties = self._live()
            duties.rig.driver.trusted = False
            with suppress(InstrumentFault):
                duties.make_safe()
            expect(not duties.rig.is_live(), "it asks before it acts, and so stays live")

    def _readback(self) -> None:
        clean = self._started()
        if "readback" in clean.rig.driver.cannot:
            raise Unconfirmed("its state cannot be read back")
        begun = len(clean.rig.writes)
        clean.work()
        clean.make_safe()
        for exchange in _distinct(clean.rig.writes[begun:]):
            duties = self._fresh()
            duties.rig.ignores = exchange.number.__eq__
            with _when(f"it ignores {exchange.command!r}"), suppress(InstrumentFault):
                self._whole_job(duties)
