"""Capacitances and ratios from the nulls of a coaxial bridge."""
