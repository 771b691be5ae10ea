"""The mapping of a table of dial readings: one ratio bridge in a few keys, or any chain by its campaign."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from ..capacitance.keys import Frequency
from ..quantities import Farads, Ratio, Seconds, Volts
from ..standards import Small, SmallU
from ..tables.reader import TableOptions
from ..tomlfile import Model
from .keys import Dials, RatioError

NOT_GIVEN = 1e-15  # stands for an uncertainty that the mapping leaves out, and brings a warning


def _bare(written: object) -> object:
    return {"value": written, "u": NOT_GIVEN} if isinstance(written, str | int | float) else written


class Reference(Model):
    standard: str
    value: Small
    u: Annotated[SmallU, Field(gt=0)] = NOT_GIVEN
    nominal: Annotated[Farads, Field(gt=0)] | None = None


class DialColumns(Model):
    date: str = "date"
    time: str | None = None  # of day, if it stands apart from the date
    larger: str = "larger"
    smaller: str = "smaller"
    balance: str = "balance"  # by its name, in place of those two
    reversed: str = "reversed"
    in_phase: str = "in_phase"
    quadrature: str = "quadrature"
    fringes: str = "fringes"
    thermometers: dict[str, str] = Field(default_factory=dict[str, str])  # by standard; by default its name


class DialTable(Model):
    columns: DialColumns = Field(default_factory=DialColumns)
    apart: Annotated[Seconds, Field(gt=0)] = 12 * 3600.0  # a longer pause begins a new occasion
    campaign: str | None = None  # whose one `bridge` measure says all that the keys below would
    frequency: Frequency | None = None
    level: Annotated[Volts, Field(gt=0)] | None = None
    injection_ratio: float | None = None
    ratio: Annotated[float, Field(ge=1, le=1e6)] | None = None
    reference: Reference | None = None
    ratio_error: Annotated[RatioError, BeforeValidator(_bare)] | None = None
    dials: Dials | None = None
    injection_arm: Literal["high", "low"] | None = None
    u_injection: Annotated[Ratio, Field(ge=0, le=0.2)] | None = None
    budget: str | None = None

    @model_validator(mode="after")
    def _is_one_form(self) -> Self:
        own = sorted(self.model_fields_set - {"columns", "apart", "campaign"})
        if self.campaign and own:
            raise ValueError(f"the campaign describes the bridge; leave out {', '.join(own)}")
        needed = ("frequency", "level", "injection_ratio", "ratio", "reference")
        if not self.campaign and (lacking := [key for key in needed if not getattr(self, key)]):
            raise ValueError(f"give {', '.join(lacking)}, or else a `campaign` that describes the bridge")
        return self


class DialMapping(Model):
    title: str = ""
    tables: TableOptions | None = None
    balances: DialTable
