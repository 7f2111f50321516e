"""Private: smaller models with the same optimum."""
