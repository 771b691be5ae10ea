"""Documents of any subject: their blocks, plots and rounding, as HTML or PDF."""
