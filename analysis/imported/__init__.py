"""The results of an imported table, as it stated them."""
