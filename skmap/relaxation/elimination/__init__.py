"""Exact min-sum variable elimination. Dechter, "Bucket Elimination: A Unifying Framework for Reasoning"."""

from skmap.relaxation.elimination.exact import Elimination, eliminate_cheap, solve_exactly

__all__ = ["Elimination", "eliminate_cheap", "solve_exactly"]
