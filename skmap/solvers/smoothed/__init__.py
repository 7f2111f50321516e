"""Private: solvers for the entropy-smoothed relaxation."""
