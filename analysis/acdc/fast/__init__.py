"""The estimator of the fast ac-dc protocol."""
