"""The search for labelings that satisfy sum constraints, as in discrete tomography."""
