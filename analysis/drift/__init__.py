"""A standard through time: drift fits, and the Allan deviation."""
