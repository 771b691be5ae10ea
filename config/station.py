"""A station: the instruments and standards of one bench."""

from pydantic import Field, SerializeAsAny

from .instruments import InstrumentSettings
from .standards import Standard
from .tables.reader import TableOptions
from .tomlfile import Model


class Station(Model):
    name: str
    laboratory: str | None = None
    simulated: bool = False  # true in a station written by `sim serve`
    visa_library: str | None = None  # "@py", "@ivi" or a path; by default a vendor's if there is one
    plugins: list[str] = Field(default_factory=list[str])  # Python files, relative to this file
    standards_file: str | None = None  # standards that stations share, relative to this file
    tables: TableOptions | None = None  # how to read certificates whose form is ambiguous
    instruments: dict[str, SerializeAsAny[InstrumentSettings]] = Field(
        default_factory=dict[str, InstrumentSettings]
    )
    standards: dict[str, SerializeAsAny[Standard]] = Field(default_factory=dict[str, Standard])
