"""Private: the model, its validation, and its packing into flat arrays."""
