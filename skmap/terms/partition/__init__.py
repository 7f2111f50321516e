"""The constraint that makes a binary variable per edge describe a partition, as in multicut."""

JOINED, CUT = 0, 1  # the labels of an edge
