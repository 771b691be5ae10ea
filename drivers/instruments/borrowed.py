"""A PyMeasure or QCoDeS instrument as a voltmeter, counter or room logger, mapped by keys of the station.

The driver sends requests, and `links/library.py` carries them out. So it can be traced, recorded and
simulated like any other. A request is a JSON line, {"id", "do", "name", ...}; its reply is {"id", "value"},
or {"id", "mistake"} where the station's mapping is wrong.
"""

import json
import math
import re
from collections.abc import Mapping
from functools import cache
from typing import Annotated, Any, ClassVar, Literal, Self, cast

from pydantic import Field, field_validator, model_validator

from ...config.instruments import InstrumentSettings
from ...config.quantities import Seconds, Volts, convert, format_quantity
from ..base import Driver, Identity, Link
from ..faults import BadReply, InstrumentFault, Overload, WrongInstrument
from ..roles import Conditions, Counter, Reading, RoomLogger, Voltmeter
from ..room_ranges import plausible

_NAME = r"[A-Za-z]\w*(?:\.[A-Za-z]\w*)*"  # public attributes alone
_READS = {
    "voltmeter": {"voltage": "V"},
    "counter": {"frequency": "Hz"},
    "room-logger": {"temperature": "°C", "humidity": "%", "pressure": "Pa"},
}
_FIELDS = {"voltmeter": ("{range}", "{nplc}"), "counter": ("{frequency}",), "room-logger": ()}
_NO_VALUE = 1e30  # instruments mark an overload with 9.9E37, 1E38 or 2E35
Plain = bool | int | float | str


def _flat(table: Mapping[str, object], within: str = "") -> dict[str, object]:
    """TOML makes tables of dotted names."""
    flat: dict[str, object] = {}
    for key, value in table.items():
        inner = cast(Mapping[str, object], value)
        flat |= _flat(inner, f"{within}{key}.") if isinstance(value, dict) else {within + key: value}
    return flat


class BorrowedSettings(InstrumentSettings):
    role: Literal["voltmeter", "counter", "room-logger"]
    driver: Annotated[str, Field(pattern=rf"^{_NAME}\.[A-Za-z]\w*$")]  # the class, with its module
    options: dict[str, Plain] = Field(default_factory=dict[str, Plain])  # for its constructor
    setup: dict[str, Plain | list[Plain]] = Field(default_factory=dict[str, Plain | list[Plain]])
    read: dict[str, str]  # by quantity: an attribute, a blank, and its unit
    identity: str | None = None
    ranges: list[Annotated[Volts, Field(gt=0)]] = Field(default_factory=list[float])
    reading_time: Annotated[Seconds, Field(gt=0, le=3600)] | None = None
    served: bool = False  # `sim serve` writes this: the address leads to the generic simulator

    @field_validator("setup", mode="before")
    @classmethod
    def _with_dotted_names(cls, setup: object) -> object:
        return _flat(cast(Mapping[str, object], setup)) if isinstance(setup, dict) else setup

    @model_validator(mode="after")
    def _maps_its_role(self) -> Self:
        known = _READS[self.role]
        if not self.read or self.read.keys() - known.keys():
            example = ", ".join(f'{quantity} = "NAME {unit}"' for quantity, unit in known.items())
            raise ValueError(f"a {self.role} has read = {{ {example} }}")
        for quantity, text in self.read.items():
            if not (unit := text.partition(" ")[2].strip()):
                raise ValueError(f'give the unit of the {quantity} too, like "{text} {known[quantity]}"')
            convert(1.0, unit, known[quantity])
        for name in (
            *self.setup,
            *(text.partition(" ")[0] for text in self.read.values()),
            self.identity or "a",
        ):
            if not re.fullmatch(_NAME, name):
                raise ValueError(f'"{name}" is not the name of a public attribute, like "ch_1.voltage"')
        fields = _FIELDS[self.role]
        for value in self.setup.values():
            for each in value if isinstance(value, list) else [value]:
                if isinstance(each, str) and "{" in each and each not in fields:
                    raise ValueError(
                        f'a {self.role} fills in {" and ".join(fields) or "nothing"}, not "{each}"'
                    )
        framing = self.model_fields_set & {"adapter", "baud", "data_bits", "parity", "stop_bits", "flow"}
        if given := sorted(key for key in framing if getattr(self, key) is not None and not self.served):
            raise ValueError(f"the library opens the link, so `{given[0]}` is not used; see `options`")
        return self


class Borrowed(Driver):
    evidence = "the library's own driver, as the station maps it"
    cannot = frozenset({"identity", "readback", "errors"})
    Settings = BorrowedSettings
    settings: BorrowedSettings  # pyright: ignore[reportIncompatibleVariableOverride]
    library: ClassVar[str]
    _asked = 0

    @classmethod
    def for_entry(cls, table: Mapping[str, object]) -> type[Driver]:
        role = table.get("role")
        if not isinstance(role, str) or role not in _READS:
            raise ValueError('give its `role`: "voltmeter", "counter" or "room-logger"')
        return cls if issubclass(cls, _ROLES[role]) else _in_role(cls, role)

    @classmethod
    def roles(cls) -> frozenset[str]:
        return super().roles() or frozenset(_READS)

    @classmethod
    def own_link(cls, settings: InstrumentSettings, visa_library: str | None) -> Link | None:
        from ..links.library import LibraryLink

        own = cast(BorrowedSettings, settings)
        return None if own.served else LibraryLink(cls.library, own.driver, own, own.options, visa_library)

    def identify(self) -> Identity:
        """Whatever it says is archived, but nothing here knows what it should say."""
        version = self.request("open", self.settings.driver)
        said = self.request("get", self.settings.identity, means="identity") if self.settings.identity else ""
        text = (
            ",".join(map(str, cast(dict[str, object], said).values()))
            if isinstance(said, dict)
            else str(said)
        )
        return Identity(f"{text} through {self.settings.driver} ({version})".strip())

    def request(self, do: str, name: str, takes: float = 0.0, **more: object) -> Any:
        self._asked += 1
        line = self.ask(json.dumps({"id": self._asked, "do": do, "name": name, **more}), takes)
        try:
            reply = json.loads(line)
            if reply["id"] == self._asked and "mistake" in reply:
                raise WrongInstrument(self.name, str(reply["mistake"]), line)
            if reply["id"] == self._asked and line.isascii():
                return reply["value"]
        except (ValueError, TypeError, KeyError):
            pass
        self.trusted = False
        raise BadReply(self.name, f"{line[:80]!r} is not the answer to its request", line)

    def set_up(self, **fields: float) -> None:
        """A list calls a method. A setting is read back, since a library may clip it in silence."""
        filled: dict[Plain, float] = {f"{{{key}}}": value for key, value in fields.items()}
        for name, value in self.settings.setup.items():
            if isinstance(value, list):
                self.request("call", name, value=[filled.get(each, each) for each in value], fields=fields)
                continue
            wanted = filled.get(value, value)
            found = self.request("set", name, value=wanted, fields=fields)
            if found is None or found == wanted:
                continue
            if isinstance(found, str) or isinstance(wanted, str | bool):  # a library may spell it otherwise
                self.remark(f"its {name} reads {found!r} after it was set to {wanted!r}", warning=True)
            elif not (
                found * 1.2 >= wanted if value == "{range}" else math.isclose(found, wanted, rel_tol=1e-3)
            ):
                raise InstrumentFault(
                    self.name, f"its {name} reads {found!r}, not the {wanted!r} set", str(found)
                )

    def measure(self, quantity: str, takes: float = 0.0) -> Reading:
        name, _, unit = self.settings.read[quantity].partition(" ")
        value = self.request("get", name, takes, means=quantity, unit=unit.strip())
        reply, wanted = f"{value!r} {unit.strip()}", _READS[self.settings.role][quantity]
        if isinstance(value, bool) or not isinstance(value, int | float) or math.isnan(value):
            raise BadReply(self.name, f"its {name} gives {value!r:.80}, which is not one number", reply)
        if abs(value) >= _NO_VALUE:
            raise Overload(
                self.name, f"its {name} gives {value:g}, which marks an overload or no signal", reply
            )
        return Reading(convert(value, unit.strip(), wanted), reply, quantity, wanted)


class BorrowedVoltmeter(Borrowed, Voltmeter):
    _takes: float | None = None

    def refusal(self, largest: float, nplc: float) -> str | None:
        if not abs(largest) <= (most := max(self.settings.ranges, default=1100.0)):
            return f"{format_quantity(largest, 'V')} is beyond its {format_quantity(most, 'V')}"
        return None if 0 < nplc <= 1000 else f"it cannot integrate for {nplc:g} line cycles"

    def configure(self, largest: float, nplc: float) -> float:
        if cause := self.refusal(largest, nplc):
            raise InstrumentFault(self.name, cause)
        self._takes = None
        volts = min((each for each in self.settings.ranges if each >= abs(largest)), default=abs(largest))
        self.set_up(range=volts, nplc=nplc)
        if "{range}" not in str(self.settings.setup):
            self.remark('its `setup` has no "{range}", so nothing fixes its range', warning=True)
        self._takes = self.settings.reading_time or 0.01 + 0.04 * nplc
        return self._takes

    def fetch(self) -> Reading:
        if self._takes is None:
            raise InstrumentFault(self.name, "it has not been configured")
        return self.measure("voltage", self._takes)


class BorrowedCounter(Borrowed, Counter):
    def refusal(self, frequency: float) -> str | None:
        return None if 0 < frequency <= 1e12 else f"no counter reads {format_quantity(frequency, 'Hz')}"

    def configure(self, frequency: float) -> None:
        if cause := self.refusal(frequency):
            raise InstrumentFault(self.name, cause)
        self.set_up(frequency=frequency)

    def measure_frequency(self) -> Reading:
        reading = self.measure("frequency", self.settings.reading_time or 1.0)
        if reading.value <= 0:
            raise BadReply(self.name, "it counts no signal", reading.reply)
        return reading


class BorrowedLogger(Borrowed, RoomLogger):
    def prepare(self) -> None:
        self.set_up()

    def conditions(self) -> Conditions:
        found = {each: self.measure(each, self.settings.reading_time or 0.0) for each in self.settings.read}
        values = [found[each].value if each in found else None for each in _READS["room-logger"]]
        reply = "; ".join(reading.reply for reading in found.values())
        return plausible(self.name, Conditions(values[0], values[1], values[2], reply))


_ROLES = {"voltmeter": BorrowedVoltmeter, "counter": BorrowedCounter, "room-logger": BorrowedLogger}


@cache
def _in_role(library: type[Borrowed], role: str) -> type[Driver]:
    return type(f"{library.__name__}{_ROLES[role].__name__}", (library, _ROLES[role]), {})


class PyMeasure(Borrowed):
    model = library = "pymeasure"


class QCoDeS(Borrowed):
    model = library = "qcodes"
