"""The keys of stepped readings that another program took."""
