"""Private: the search for partitions."""
