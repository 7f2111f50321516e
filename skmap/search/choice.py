"""Chooses the search that suits a model."""

from dataclasses import replace

from skmap.search.base import Resources, Search
from skmap.search.mrf.search import MRFSearch
from skmap.search.two_scales import TwoScales


def search_for(resources: Resources) -> Search:
    if not resources.packed.least_ceiling:
        return _on_one_scale(resources)
    fine = replace(resources, packed=replace(resources.packed, least_ceiling=0.0))
    return TwoScales(_on_one_scale(resources), _on_one_scale(fine))


def _on_one_scale(resources: Resources) -> Search:
    """A search that sees the whole model if there is one, and otherwise a composition."""
    terms = resources.packed.terms
    if not terms:
        return MRFSearch(resources)
    own = [search for term in terms if (search := term.search(resources)) is not None]
    if len(terms) == len(own) == 1 and own[0].suffices:
        return own[0]
    from skmap.search.composed.search import ComposedSearch  # most models do without its kernels

    return ComposedSearch(resources, own or [MRFSearch(resources)])
