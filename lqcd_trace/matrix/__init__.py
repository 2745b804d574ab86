"""Private. The estimator on a general sparse matrix."""
