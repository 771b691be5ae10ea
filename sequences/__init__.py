"""Measurement procedures, written against roles."""
