"""From archives to results: one archive, or many."""
