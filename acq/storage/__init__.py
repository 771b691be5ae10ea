"""The journal that a run commits to, and the HDF5 archive that is derived from it."""
