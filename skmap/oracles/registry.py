"""Pairs each kind of global term with its oracle."""

from pkgutil import resolve_name

from skmap.model.packing import Packed
from skmap.oracles.base import Subproblems

# By the term's class name. Each is called with the packed model and the term, and loads on first use.
_ORACLES = {
    "Assignment": "skmap.oracles.assignment:AssignmentOracle",
    "OracleFactor": "skmap.oracles.user:UserOracle",
    "Partition": "skmap.oracles.partition:PartitionOracle",
    "SumConstraints": "skmap.oracles.sums:SumOracle",
}


def term_oracles(packed: Packed) -> list[Subproblems]:
    """An oracle for each of ``packed.terms``."""
    return [resolve_name(_ORACLES[type(term).__name__])(packed, term) for term in packed.terms]
