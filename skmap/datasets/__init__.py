"""Generators of test problems."""

from skmap.datasets.matching import make_matching, make_qap
from skmap.datasets.multicut import make_multicut
from skmap.datasets.random_grids import make_random_grid, make_tight_grid
from skmap.datasets.tomography import make_tomography

__all__ = [
    "make_matching",
    "make_multicut",
    "make_qap",
    "make_random_grid",
    "make_tight_grid",
    "make_tomography",
]
