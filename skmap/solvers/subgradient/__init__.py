"""Subgradient ascent and the classical bundle method."""
