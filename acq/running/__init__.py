"""One run, from the first command to the safe state: the session that a sequence is given."""
