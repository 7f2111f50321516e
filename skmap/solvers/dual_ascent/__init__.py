"""Block-coordinate ascent on the dual."""
