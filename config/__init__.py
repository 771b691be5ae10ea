"""What people write: quantities, stations, campaigns and tables."""

from typing import TYPE_CHECKING

from .on_demand import on_demand

if TYPE_CHECKING:
    from .circuit import Circuit, Feed, Load, Output
    from .errors import InputError, NullpointError
    from .instruments import InstrumentSettings, SwitchSettings
    from .measure import Measure, instrument, standard
    from .quantities import Amperes, Hertz, Ohms, Seconds, Volts
    from .tables.reader import TableOptions, parse_date, read_table

__all__ = [
    "Amperes",
    "Circuit",
    "Feed",
    "Hertz",
    "InputError",
    "InstrumentSettings",
    "Load",
    "Measure",
    "NullpointError",
    "Ohms",
    "Output",
    "Seconds",
    "SwitchSettings",
    "TableOptions",
    "Volts",
    "instrument",
    "parse_date",
    "read_table",
    "standard",
]
__getattr__ = on_demand(
    __name__, __all__, ["errors", "quantities", "circuit", "instruments", "measure", "tables.reader"]
)
