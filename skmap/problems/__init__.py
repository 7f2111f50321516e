"""Builders of models whose labelings are in the problem's own terms."""

from skmap.problems.grid import grid_edges, grid_model
from skmap.problems.matching import matching_model, qap_model
from skmap.problems.matching_helpers import adjacency_matching_model, point_matching_model
from skmap.problems.multicut import multicut_model
from skmap.problems.tomography import lattice_projections, tomography_model

__all__ = [
    "adjacency_matching_model",
    "grid_edges",
    "grid_model",
    "lattice_projections",
    "matching_model",
    "multicut_model",
    "point_matching_model",
    "qap_model",
    "tomography_model",
]
