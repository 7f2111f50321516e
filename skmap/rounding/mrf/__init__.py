"""The search for labelings of models that consist of unaries, edges and tables."""

from skmap.rounding.mrf.search import MRFSearch

__all__ = ["MRFSearch"]
