"""Records in, results out."""

from typing import TYPE_CHECKING

from ..config.on_demand import on_demand

if TYPE_CHECKING:
    from .allan import allan_deviation
    from .drift import Influence, Step, fit_drift
    from .propagation import Input, from_readings, propagate
    from .records import Record
    from .results import Evaluation, Findings, Result
    from .sampling import monte_carlo
    from .uncertain import Uncertain

__all__ = [
    "Evaluation",
    "Findings",
    "Influence",
    "Input",
    "Record",
    "Result",
    "Step",
    "Uncertain",
    "allan_deviation",
    "fit_drift",
    "from_readings",
    "monte_carlo",
    "propagate",
]
__getattr__ = on_demand(
    __name__, __all__, ["uncertain", "records", "results", "propagation", "sampling", "allan", "drift"]
)
