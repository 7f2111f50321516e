"""Generators of test problems."""

from skmap.datasets.matching import make_matching, make_qap
from skmap.datasets.multicut import make_multicut

__all__ = ["make_matching", "make_multicut", "make_qap"]
