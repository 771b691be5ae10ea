"""The keys of a `bridge` measure: its balances and their wiring."""
