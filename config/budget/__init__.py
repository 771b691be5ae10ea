"""Uncertainty budgets as people write them."""
