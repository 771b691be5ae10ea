"""Ac-dc differences from the readings of an `acdc` measure."""
