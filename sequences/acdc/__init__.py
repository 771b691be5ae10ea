"""Ac-dc transfer: one outline, with a fixed and a fast protocol under it."""
