"""Ac-dc differences from stepped readings that another program took."""
