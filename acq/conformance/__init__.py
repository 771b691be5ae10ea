"""Proving a driver: against its simulator, and against a recording of the real instrument."""

from .checks import assert_conforms, check_driver
from .harmless import replay
from .rig import Finding

__all__ = ["Finding", "assert_conforms", "check_driver", "replay"]
