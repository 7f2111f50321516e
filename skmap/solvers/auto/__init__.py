"""The solver that combines the others."""
