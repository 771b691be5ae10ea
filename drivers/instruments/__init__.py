"""One driver for each instrument family, written from its protocol."""
