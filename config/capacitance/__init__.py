"""The keys of a `capacitance` measure, and those that it shares with `bridge`."""
