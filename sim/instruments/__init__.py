"""One file for each simulated instrument family, written from its protocol and not from its driver."""
