"""The comparison file, and the tables that it names."""
