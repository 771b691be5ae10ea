"""Ladders: pairwise ac-dc comparisons, solved by least squares from one certified standard."""
