"""Private. Replay, statistics, the variance model and plots; needs neither MPI nor PETSc."""
