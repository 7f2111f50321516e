"""Factors that users define by an oracle of their own."""
