"""Chooses the search that suits a model."""

from skmap.search.base import Resources, Search
from skmap.search.mrf.search import MRFSearch


def search_for(resources: Resources) -> Search:
    """A search that sees the whole model if there is one, and otherwise a composition."""
    terms = resources.packed.terms
    if not terms:
        return MRFSearch(resources)
    own = [search for term in terms if (search := term.search(resources)) is not None]
    if len(terms) == len(own) == 1 and own[0].suffices:
        return own[0]
    from skmap.search.composed.search import ComposedSearch  # most models do without its kernels

    return ComposedSearch(resources, own or [MRFSearch(resources)])
