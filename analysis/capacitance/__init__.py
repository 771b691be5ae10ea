"""Capacitances from a self-balancing bridge, and the inputs that every bridge shares."""
