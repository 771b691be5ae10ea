"""The balances of a coaxial bridge."""
