"""The keys of an `acdc` measure."""
