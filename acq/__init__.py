"""The application: runner, journal, archive and command line."""

from typing import TYPE_CHECKING

from ..config.on_demand import on_demand

if TYPE_CHECKING:
    from .reanalysis.results import load_record, load_results
    from .running.simulation import simulate

__all__ = ["load_record", "load_results", "simulate"]
__getattr__ = on_demand(__name__, __all__, ["reanalysis.results", "running.simulation"])
