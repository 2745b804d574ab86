"""Private. Extents, the process grid, halos, noise and block I/O."""
