"""Comparisons between laboratories: reference values, degrees of equivalence and links."""
