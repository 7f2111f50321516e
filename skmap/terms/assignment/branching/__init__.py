"""Private: branch and bound on matchings of moderate size."""
