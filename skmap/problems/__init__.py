"""Builders of models whose labelings are in the problem's own terms."""

from skmap.problems.grid import grid_model
from skmap.problems.matching import matching_model, qap_model
from skmap.problems.matching_helpers import adjacency_matching_model, point_matching_model
from skmap.problems.multicut import multicut_model

__all__ = [
    "adjacency_matching_model",
    "grid_model",
    "matching_model",
    "multicut_model",
    "point_matching_model",
    "qap_model",
]
