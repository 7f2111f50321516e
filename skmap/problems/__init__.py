"""Builders of models whose labelings are in the problem's own terms."""

from skmap.problems.grid import grid_model
from skmap.problems.matching import matching_model, qap_model
from skmap.problems.multicut import multicut_model

__all__ = ["grid_model", "matching_model", "multicut_model", "qap_model"]
