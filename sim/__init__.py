"""A simulated bench, and instruments that answer bytes with bytes."""
