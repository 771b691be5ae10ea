"""How `nullpoint import` maps an old table."""
