"""Files by which one process reaches a run in another: no signal, pipe or port."""
