"""Private: from multipliers to labelings, and from labelings to better ones."""
