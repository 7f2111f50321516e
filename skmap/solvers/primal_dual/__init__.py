"""The first-order primal-dual method on the local polytope."""
