"""Private: how a model is stored, checked and packed into flat arrays, and what a term must offer."""
