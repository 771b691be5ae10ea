"""Regional comparisons tied to a key comparison."""
