"""The search for models in which no single search sees every term."""
