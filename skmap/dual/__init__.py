"""Private: the dual objective, message passing on it, and decompositions into subproblems."""
