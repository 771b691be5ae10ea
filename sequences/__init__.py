"""Measurement procedures, written against roles."""

from .session import Procedure, Session, Stop

__all__ = ["Procedure", "Session", "Stop"]
