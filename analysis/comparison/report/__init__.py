"""A comparison as tables, graphs and words."""
