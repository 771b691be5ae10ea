"""A link that ends in a PyMeasure or QCoDeS object, which has its own connection to the instrument.

`instruments/borrowed.py` describes the requests. Neither library is imported before the link is first used.
"""

import contextlib
import inspect
import itertools
import json
import numbers
import re
import sys
from collections.abc import Mapping
from importlib import import_module, metadata
from typing import Any, cast

from ...config.errors import suggest
from ...config.instruments import InstrumentSettings
from ..faults import LinkError, LinkTimeout
from .streams import reason
from .worker import bounded

_BASES = {"pymeasure": "pymeasure.instruments", "qcodes": "qcodes.instrument"}
_LOADING = 120.0  # seconds; QCoDeS is slow to import
_numbers = itertools.count(1)  # QCoDeS refuses a name that it has seen, even that of a lost instrument


class _Mistake(Exception):
    """In the station's mapping, so that trying again cannot help."""


def _plain(value: object) -> object:
    if isinstance(value, bool | str | None):
        return value
    if isinstance(value, numbers.Real):
        return float(value)
    if isinstance(value, dict):
        return {str(key): str(each) for key, each in cast(dict[object, object], value).items()}
    return repr(value)


class LibraryLink:
    def __init__(
        self,
        library: str,
        driver: str,
        settings: InstrumentSettings,
        options: Mapping[str, object],
        visa: str | None,
    ) -> None:
        self._driver, self._settings, self._options, self._visa = driver, settings, options, visa
        self._library = library
        self._instrument: Any = None
        self._request: dict[str, Any] | None = None

    def write(self, data: bytes) -> None:
        self._request = json.loads(data)

    def read(self, end: bytes, timeout: float) -> bytes:
        request, self._request = self._request, None
        if request is None:
            raise LinkTimeout
        try:
            if self._instrument is None:
                self._instrument = bounded(self._open, _LOADING)
            instrument = self._instrument
            reply = {
                "value": _plain(bounded(lambda: self._do(instrument, request, timeout), 3.4 * timeout + 1))
            }
        except _Mistake as mistake:
            reply = {"mistake": str(mistake)}
        except BaseException as error:
            self.close()  # also after Ctrl-C: a reply may still be on its way
            if isinstance(error, Exception):
                raise LinkError(f"{self._driver}: {type(error).__name__}: {reason(error)}") from error
            raise
        return json.dumps({"id": request["id"], **reply}).encode("ascii") + end

    def reset(self) -> None:
        self.close()

    def close(self) -> None:
        instrument, self._instrument, self._request = self._instrument, None, None
        if instrument is not None:
            # Not PyMeasure's `shutdown`, which may change the instrument's state.
            with contextlib.suppress(Exception):
                bounded(instrument.close if self._library == "qcodes" else instrument.adapter.close, 2.0)

    def _class(self) -> Any:
        library, (module, _, name) = self._library, self._driver.rpartition(".")
        try:
            base: type = import_module(_BASES[library]).Instrument
        except ImportError:
            raise _Mistake(f"{library} is not installed; run: python -m pip install {library}") from None
        try:
            known = import_module(module)
        except ImportError as error:
            raise _Mistake(f'the `driver` "{self._driver}" cannot be imported: {error}') from None
        found = getattr(known, name, None)
        if not (isinstance(found, type) and issubclass(found, base)):
            others = [each for each in dir(known) if each[0].isupper() and each != name]
            raise _Mistake(f'"{self._driver}" is not an instrument of {library}; {suggest(name, others)}')
        return found

    def _open(self) -> Any:
        kind, address = self._class(), self._settings.address or ""
        if self._settings.interface == "serial" and not address.upper().startswith("ASRL"):
            address = f"ASRL{re.sub('(?i)^COM', '', address)}::INSTR"
        given = {"visalib" if self._library == "qcodes" else "visa_library": self._visa} if self._visa else {}
        arguments = (f"nullpoint_{next(_numbers)}", address) if self._library == "qcodes" else (address,)
        try:
            with contextlib.redirect_stdout(sys.stderr):  # QCoDeS greets, and `--json` must stay clean
                instrument = kind(*arguments, **{**given, **self._options})
        except TypeError as error:
            raise _Mistake(f"{self._driver} does not take its address and these `options`: {error}") from None
        if (
            self._settings.interface == "bus"
        ):  # a reply owed to the last connection must not pass for a new one
            with contextlib.suppress(Exception):
                self._connection(instrument).clear()
        return instrument

    def _connection(self, instrument: Any) -> Any:
        owner = getattr(instrument, "adapter", None) if self._library == "pymeasure" else instrument
        return getattr(owner, "connection" if self._library == "pymeasure" else "visa_handle", None)

    def _do(self, instrument: Any, request: Mapping[str, Any], timeout: float) -> object:
        if request["do"] == "open":
            return f"{self._library} {metadata.version(self._library)}"
        if hasattr(connection := self._connection(instrument), "visalib"):
            connection.timeout = timeout * 1000
        owner, (*path, name) = instrument, request["name"].split(".")
        for part in path:
            owner = getattr(self._having(owner, part), part)
        self._having(owner, name)
        if request["do"] == "get":
            value = getattr(owner, name)
            return value() if callable(value) else value
        try:
            if request["do"] == "call":
                getattr(owner, name)(*request["value"])
                return None
            if self._library == "qcodes":
                getattr(owner, name).set(request["value"])
            elif isinstance(inspect.getattr_static(owner, name), property):
                setattr(owner, name, request["value"])
            else:  # Python would only replace the method, and the instrument would hear nothing
                raise _Mistake(f'"{name}" is not a setting; to call it, give a list, like {name} = []')
        except (ValueError, TypeError, LookupError, AttributeError) as error:
            raise _Mistake(f"its {request['name']} does not take {request['value']!r}: {error}") from None
        try:
            return getattr(owner, name).get() if self._library == "qcodes" else getattr(owner, name)
        except (LookupError, NotImplementedError):  # it can only be set
            return None

    def _having(self, owner: Any, name: str) -> Any:
        """Looked for without touching it, since reading a PyMeasure attribute talks to the instrument."""
        if name not in (names := [each for each in dir(owner) if each[0] != "_"]):
            raise _Mistake(f'{type(owner).__name__} has no "{name}"; {suggest(name, names)}')
        return owner
