"""Private. Compiled loops on plain arrays: no MPI, no PETSc, no policy."""
