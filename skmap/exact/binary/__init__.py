"""Pairwise models with two labels, whose relaxation a maximum flow solves."""
