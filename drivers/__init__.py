"""Links, roles and one driver for each instrument family."""
