"""Constraints and costs on sums of labels, as in discrete tomography."""
