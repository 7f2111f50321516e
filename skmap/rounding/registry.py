"""Chooses the search that suits a model."""

from pkgutil import resolve_name

from skmap.rounding.search import Resources, Search

# By the class name of a global term; the first that the model holds wins. Each loads on first use.
_SEARCHES: dict[str, str] = {
    "Assignment": "skmap.rounding.matching.search:MatchingSearch",
    "Partition": "skmap.rounding.multicut.search:MulticutSearch",
    "SumConstraints": "skmap.rounding.sums.search:SumSearch",
}
_DEFAULT = "skmap.rounding.mrf:MRFSearch"


def search_for(resources: Resources) -> Search:
    kinds = {type(term).__name__ for term in resources.packed.terms}
    home = next((home for kind, home in _SEARCHES.items() if kind in kinds), _DEFAULT)
    return resolve_name(home)(resources)
