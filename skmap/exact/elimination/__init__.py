"""Exact min-sum variable elimination. Dechter, "Bucket Elimination: A Unifying Framework for Reasoning"."""
