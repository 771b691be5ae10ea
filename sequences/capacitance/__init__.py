"""Readings of a self-balancing bridge, and the schedule of any capacitance measure."""
