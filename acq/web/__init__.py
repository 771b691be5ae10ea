"""The live page of a run: its server, its state and its plots."""
