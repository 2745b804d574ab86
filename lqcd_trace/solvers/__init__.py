"""Private. Krylov methods and adaptive multigrid."""
