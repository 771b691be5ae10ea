"""Uncertain numbers, budgets, Monte Carlo and least squares."""
