"""Records in, results out."""

from typing import TYPE_CHECKING

from ..config.on_demand import on_demand

if TYPE_CHECKING:
    from .drift.allan import allan_deviation
    from .drift.chart import control_chart
    from .drift.fit import Influence, Step, fit_drift
    from .records import Record
    from .results import Evaluation, Findings, Result
    from .uncertainty.propagation import Input, from_readings, propagate
    from .uncertainty.sampling import monte_carlo
    from .uncertainty.uncertain import Uncertain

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
    "control_chart",
    "fit_drift",
    "from_readings",
    "monte_carlo",
    "propagate",
]
__getattr__ = on_demand(
    __name__,
    __all__,
    [
        "uncertainty.uncertain",
        "records",
        "results",
        "uncertainty.propagation",
        "uncertainty.sampling",
        "drift.allan",
        "drift.chart",
        "drift.fit",
    ],
)
