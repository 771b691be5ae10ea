"""A laboratory's standards, followed through its archives."""
