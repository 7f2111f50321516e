"""The constraint that makes a labeling a matching."""

UNMATCHED = -1  # the target of a label that takes none
