"""The safe state, and all that reaches it when a run cannot: guard, locks and signals."""
