"""Chooses the search that suits a model."""

from pkgutil import resolve_name

from skmap.search.base import Resources, Search

# By the class name of a global term; the first that the model holds wins. Each loads on first use.
_SEARCHES: dict[str, str] = {
    "Assignment": "skmap.terms.assignment.search.search:MatchingSearch",
    "Partition": "skmap.terms.partition.search.search:MulticutSearch",
    "SumConstraints": "skmap.terms.sums.search:SumSearch",
}
_DEFAULT = "skmap.search.mrf.search:MRFSearch"


def search_for(resources: Resources) -> Search:
    kinds = {type(term).__name__ for term in resources.packed.terms}
    home = next((home for kind, home in _SEARCHES.items() if kind in kinds), _DEFAULT)
    return resolve_name(home)(resources)
