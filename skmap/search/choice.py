"""Chooses the search that suits a model."""

from skmap.search.base import Resources, Search
from skmap.search.mrf.search import MRFSearch


def search_for(resources: Resources) -> Search:
    own = (term.search(resources) for term in resources.packed.terms)
    return next(filter(None, own), None) or MRFSearch(resources)
