"""Plain records that load without numba."""
