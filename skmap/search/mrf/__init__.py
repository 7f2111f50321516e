"""The search for labelings of models that consist of unaries, edges and tables."""
