"""The comparison file: where the results are, how they are corrected, and what is computed from them."""

import datetime
from typing import Annotated, Any, Literal, Self, TypeVar, get_args

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, model_validator

from ..errors import suggest
from ..tables.reader import TableOptions, coverage_problem
from ..tomlfile import Model

Method = Literal[
    "weighted-mean",
    "mean",
    "median",
    "dersimonian-laird",
    "mandel-paule",
    "power-moderated",
    "gls",
    "hierarchical-bayes",
]
METHODS: tuple[Method, ...] = get_args(Method)
RANDOM_EFFECTS: tuple[Method, ...] = ("dersimonian-laird", "mandel-paule")
Condition = Literal["temperature", "pressure", "humidity", "frequency", "voltage"]
T = TypeVar("T")


def _as_list(written: Any) -> Any:
    return [written] if isinstance(written, str | dict) else written


def _amount(written: object) -> str:
    if isinstance(written, bool) or not isinstance(written, str | int | float):
        raise ValueError('should be a quantity in quotes, like "0.02 µF/F"')
    return str(written)


def _amounts(written: Any) -> str | dict[str, str]:
    items = getattr(written, "items", None)
    return {name: _amount(item) for name, item in items()} if items else _amount(written)


def _method(written: object) -> object:
    if isinstance(written, str) and written not in METHODS:
        raise ValueError(f'"{written}" is not a method; {suggest(written, METHODS)}')
    return written


def _coverage(k: float) -> float:
    if problem := coverage_problem(k):
        raise ValueError(problem)
    return k


OneOrMore = Annotated[list[T], BeforeValidator(_as_list)]
# Kept as text: the unit that they are converted to is that of the tables.
Amount = Annotated[str, PlainValidator(_amount)]
Amounts = Annotated[str | dict[str, str], PlainValidator(_amounts)]  # one for all, or one for each name
Coefficient = Annotated[float, Field(ge=-1, le=1)]
CoverageFactor = Annotated[float, AfterValidator(_coverage)]


class Outliers(Model):
    rule: Literal["mad", "largest-consistent-subset"]
    limit: Annotated[float, Field(gt=0)] = 2.5
    p: Annotated[float, Field(gt=0, lt=1)] = 0.05

    @model_validator(mode="after")
    def _own_keys(self) -> Self:
        if (foreign := "p" if self.rule == "mad" else "limit") in self.model_fields_set:
            raise ValueError(f'the rule "{self.rule}" takes no {foreign}; remove it')
        return self


class Reference(Model):
    method: Annotated[Method, BeforeValidator(_method)] = "weighted-mean"
    column: str | None = Field(default=None, alias="from")
    labs: OneOrMore[str] = Field(default=[])
    exclude: OneOrMore[str] = Field(default=[])
    outliers: Outliers | None = None
    uncertainty: Literal["stated", "scatter", "knapp-hartung"] = "stated"
    leave_one_out: bool | None = None  # by default, with the methods of RANDOM_EFFECTS
    alpha: Annotated[float, Field(ge=0, le=2)] | None = None
    trials: Annotated[int, Field(ge=1000, le=10_000_000)] = 200_000
    seed: Annotated[int, Field(ge=0)] = 1

    @model_validator(mode="after")
    def _own_keys(self) -> Self:
        if self.uncertainty == "scatter" and self.method != "mean":
            raise ValueError('uncertainty = "scatter" belongs to method = "mean"; remove one of them')
        if self.uncertainty == "knapp-hartung" and self.method not in RANDOM_EFFECTS:
            raise ValueError('"knapp-hartung" needs method = "dersimonian-laird" or "mandel-paule"')
        if self.alpha is not None and self.method != "power-moderated":
            raise ValueError('alpha belongs to method = "power-moderated"; remove one of them')
        return self


class Correlation(Model):
    labs: Annotated[list[str], Field(min_length=2)]
    r: Coefficient | None = None
    common_u: Amount | None = None
    points: OneOrMore[str] = Field(default=[])

    @model_validator(mode="after")
    def _one_size(self) -> Self:
        if (self.r is None) == (self.common_u is None):
            raise ValueError("give either r, or common_u for a term that these laboratories share")
        return self


class Step(Model):
    table: str | None = None  # without one, the step is fitted to the pilot's results
    applies_to: str | None = None
    after: datetime.date | None = None
    standard: str | None = None  # which of several, in loops

    @model_validator(mode="after")
    def _one_marker(self) -> Self:
        if (self.applies_to is None) == (self.after is None):
            raise ValueError("give either applies_to (a yes/no column) or after (a date, without quotes)")
        return self


class Drift(Model):
    pilot: Annotated[OneOrMore[str], Field(min_length=1)]
    model: Literal["constant", "linear", "quadratic"] = "linear"
    at: datetime.date | None = None
    uncertainty: Literal["fit", "residuals"] = "fit"


class Loops(Model):
    """Several travelling standards, fitted together."""

    transport: Amounts | None = None  # without it, one is fitted to the repeated results


class Correction(Model):
    """To one laboratory's readings in a star: a constant, or a coefficient times a condition's offset."""

    lab: str
    name: str = ""
    standards: OneOrMore[str] = Field(default=[])
    add: Amounts | None = None
    condition: Condition | None = None
    to: Amount | None = None
    change: Amounts | None = None
    per: Amount | None = None
    u: Amounts | None = None
    common: bool = False  # its u counts with the pilot's type B term

    @model_validator(mode="after")
    def _complete(self) -> Self:
        slope = {"condition": self.condition, "to": self.to, "change": self.change, "per": self.per}
        missing = [name for name, given in slope.items() if given is None]
        if 0 < len(missing) < len(slope):
            raise ValueError(f"a correction to a reference condition also needs {', '.join(missing)}")
        if missing and self.add is None and self.u is None:
            raise ValueError(
                "this correction does nothing; give add, u, or condition with to, change and per"
            )
        return self


class Star(Model):
    pilot: str
    standards: str
    readings: OneOrMore[str] = Field(default=[])
    archives: dict[str, OneOrMore[str]] = Field(default={})
    pilot_u: Amounts | None = None
    corrections: list[Correction] = Field(default=[])

    @model_validator(mode="after")
    def _has_readings(self) -> Self:
        if not self.readings and not self.archives:
            raise ValueError("give readings (tables), archives, or both")
        return self


class Ratio(Model):
    of: str
    to: str
    name: str | None = None
    u_column: str | None = None
    common_u: Amount | None = None
    r: Coefficient | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.u_column is not None and self.r is not None:
            raise ValueError("u_column states the ratio's uncertainty, so r has no use; remove one of them")
        if self.u_column is None and self.common_u is not None:
            raise ValueError("common_u is taken out of stated uncertainties, so it needs u_column")
        return self


class Groups(Model):
    column: str
    of: str
    minus: str
    name: str | None = None
    points: OneOrMore[str] = Field(default=[])
    exclude: OneOrMore[str] = Field(default=[])


class Triangle(Model):
    table: str
    first: str
    second: str
    difference: str  # second − first, measured directly
    step: str | None = None  # of the first standard
    reference: str | None = None  # the u of the laboratory's own standard, which cancels


class Linked(Model):
    """One comparison of a link: a table of its degrees of equivalence, or its own comparison file."""

    name: str
    results: str | None = None
    comparison: str | None = None
    reference: str | None = None
    k: CoverageFactor | None = None  # of the U columns of `results`
    u_reference: Amount | None = None
    pairs: str | None = None  # a table of its pairs, as published
    correlations: list[Correlation] = Field(default=[])

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.comparison is not None and (self.results is not None or self.reference is not None):
            raise ValueError("comparison gives the results and the reference values; remove the tables")
        if self.comparison is not None and self.correlations:
            raise ValueError("the correlations belong in the comparison's own file; move them there")
        if [self.u_reference, self.reference, self.comparison].count(None) < 2:
            raise ValueError("give one of u_reference, reference (a table) and comparison (a file)")
        return self


class KeyComparison(Linked):
    @model_validator(mode="after")
    def _one_reference(self) -> Self:
        if [self.u_reference, self.reference, self.comparison].count(None) != 2:
            raise ValueError("give one of u_reference, reference (a table) and comparison (a file)")
        return self


class Link(Linked):
    method: Literal["common-labs", "reference-values"] = "common-labs"
    through: str | list[str] | None = None  # a yes/no column, or names
    r: Coefficient | None = None
    via: str | None = None  # an earlier link, to which this one is tied in place of the key comparison
    d: Amounts | None = None
    u_d: Amounts | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.results is None and self.comparison is None:
            raise ValueError("give results (a table) or comparison (a file)")
        if (self.d is None) != (self.u_d is None):
            raise ValueError("a stated link needs both d and its standard uncertainty, u_d")
        if self.d is not None and (spare := {"method", "through", "r"} & self.model_fields_set):
            raise ValueError(f"d is stated, so {' and '.join(sorted(spare))} would have no use; remove one")
        if self.method == "reference-values":
            if self.through is not None or self.r is not None:
                raise ValueError('through and r belong to method = "common-labs"; remove them')
            if self.reference is None and self.comparison is None:
                raise ValueError("this method needs reference, a table of this comparison's reference values")
        return self


class ComparisonFile(Model):
    title: str = "Comparison"
    unit: str | None = None
    k: CoverageFactor | None = None  # of the U column of `results`
    coverage_factor: Literal[2] | None = None  # of every U that is found, whatever its degrees of freedom
    points: OneOrMore[str] = Field(default=[])
    results: OneOrMore[str] = Field(default=[])
    labs: str | None = None
    step: OneOrMore[Step] = Field(default=[])
    drift: Drift | None = None
    loops: Loops | None = None
    star: Star | None = None
    reference: Reference = Reference()
    correlations: list[Correlation] = Field(default=[])
    ratios: list[Ratio] = Field(default=[])
    groups: list[Groups] = Field(default=[])
    triangle: Triangle | None = None
    key: KeyComparison | None = None
    links: list[Link] = Field(default=[])
    tables: TableOptions = TableOptions()

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if bool(self.results) + bool(self.star) + bool(self.key or self.links) != 1:
            raise ValueError('give exactly one of: results = "FILE", [star], or [key] with [[links]]')
        if bool(self.key) != bool(self.links):
            raise ValueError("a link needs both [key] and [[links]]")
        foreign = set[str]() if self.results else {"step", "drift", "loops", "k"}
        if self.key:
            foreign |= {"labs", "reference", "correlations", "ratios", "groups", "triangle"}
        if found := sorted(foreign & self.model_fields_set):
            raise ValueError(
                f"a {'link' if self.key else 'star'} takes no top-level {' or '.join(found)}; remove it"
            )
        if self.drift is None and self.loops is None and any(step.table is None for step in self.step):
            raise ValueError("a step needs a table, or [drift] to name the pilot whose results fix it")
        if self.loops and self.drift and self.drift.uncertainty == "residuals":
            raise ValueError('[loops] always carries its fit\'s covariance; remove uncertainty = "residuals"')
        return self
