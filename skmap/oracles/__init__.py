"""Private: a file per kind of subproblem, and the decomposition of a model into them."""
