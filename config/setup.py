"""A campaign with all that it names, resolved. An archive stores one, so that it can stand alone."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from pydantic import ConfigDict

from .budget.files import Budget
from .built_in import module_of, sequences_in
from .campaign import Campaign
from .certificate import Certificate
from .circuit import Circuit
from .errors import InputError, suggest
from .instruments import InstrumentSettings
from .measure import Measure
from .standards import KINDS
from .station import Station


class _StoredInstrument(InstrumentSettings):
    """Opening an archive loads no driver, so a driver's own keys are kept unchecked."""

    model_config = ConfigDict(extra="allow")


class _StoredMeasure(Measure):
    """The settings of a sequence that came from a plug-in."""

    model_config = ConfigDict(extra="allow")


def is_built_in(sequence: str) -> bool:
    return sequence in sequences_in(__package__ or "", "measure")


def measure_class(sequence: str) -> type[Measure]:
    """A built-in sequence's keys are the class `MEASURE` of its folder's measure.py."""
    module = module_of(__package__ or "", "measure", sequence)
    return module.MEASURE if module else _StoredMeasure


@dataclass(frozen=True)
class Setup:
    campaign: Campaign
    station: Station
    certificates: Mapping[str, Certificate]  # by standard
    budgets: Mapping[str, Budget]  # by the file's name, as the campaign gives it

    def circuits(self) -> list[Circuit]:
        """The campaign's distinct circuits, in order. The operator's prompt carries an index into these."""
        every = (circuit for measure in self.campaign.measure for circuit in measure.circuits(self.station))
        return list(dict.fromkeys(every))

    def budget_of(self, measure: Measure) -> Budget | None:
        name = measure.budget or self.campaign.budget
        return self.budgets[name] if name else None

    @property
    def certifiable(self) -> frozenset[str]:
        """The standards to which a recipe may give a certificate."""
        unlisted = (name for measure in self.campaign.measure for name in measure.unlisted_standards())
        return frozenset([*self.station.standards, *self.certificates, *unlisted])

    def with_certificates(self, newer: Mapping[str, Certificate]) -> "Setup":
        """With those of a recipe. Raises InputError for one that belongs to no standard here."""
        certificates = dict(self.certificates)
        for name, certificate in newer.items():
            if name not in self.certifiable:
                cause = f'the recipe has a certificate for "{name}", which this run does not know'
                raise InputError(f"{cause}; {suggest(name, self.certifiable)}")
            listed = self.station.standards.get(name)
            try:
                certificates[name] = certificate.of(listed.serial, listed.range) if listed else certificate
            except ValueError as error:
                raise InputError(f"{name}: {error}") from None
        return replace(self, certificates=certificates)

    def to_json(self) -> dict[str, Any]:
        return {
            "campaign": self.campaign.model_dump(mode="json"),
            "station": self.station.model_dump(mode="json"),
            "certificates": {name: item.model_dump(mode="json") for name, item in self.certificates.items()},
            "budgets": {name: item.model_dump(mode="json") for name, item in self.budgets.items()},
        }

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Setup":
        campaign, station = dict(stored["campaign"]), dict(stored["station"])
        campaign["measure"] = [
            measure_class(table["sequence"]).model_validate(table) for table in campaign["measure"]
        ]
        station["instruments"] = {
            name: _StoredInstrument.model_validate(table) for name, table in station["instruments"].items()
        }
        station["standards"] = {
            name: KINDS[table["kind"]].model_validate(table) for name, table in station["standards"].items()
        }
        return cls(
            Campaign.model_validate(campaign),
            Station.model_validate(station),
            {name: Certificate.model_validate(table) for name, table in stored["certificates"].items()},
            {name: Budget.model_validate(table) for name, table in stored["budgets"].items()},
        )
