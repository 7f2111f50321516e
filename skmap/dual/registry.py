"""Pairs each kind of global term with its oracle."""

from pkgutil import resolve_name

from skmap.dual.subproblems import Subproblems
from skmap.model.packing import Packed

# By the term's class name. Each is called with the packed model and the term, and loads on first use.
_ORACLES = {
    "Assignment": "skmap.terms.assignment.oracle:AssignmentOracle",
    "OracleFactor": "skmap.terms.user_oracle.oracle:UserOracle",
    "Partition": "skmap.terms.partition.oracle:PartitionOracle",
    "SumConstraints": "skmap.terms.sums.oracle:SumOracle",
}


def term_oracles(packed: Packed) -> list[Subproblems]:
    """An oracle for each of ``packed.terms``."""
    return [resolve_name(_ORACLES[type(term).__name__])(packed, term) for term in packed.terms]
