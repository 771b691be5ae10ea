"""Measurement procedures, written against roles."""

from .session import PointFailed, Procedure, Session, Stop

__all__ = ["PointFailed", "Procedure", "Session", "Stop"]
