"""Writes out as tables the small terms that offer no linear constraints, so that exact methods see them."""

import itertools

import numpy as np

from skmap.kernels.clock import Clock
from skmap.model.blocks import Unaries, table_factors
from skmap.model.packing import Packed, pack
from skmap.model.term import Offer, Term, table_sizes

_LARGEST_TABLE = 2**16  # about a second of calls to a user's oracle


def _small_terms(packed: Packed) -> dict[Term, float]:
    """Each with the entries of all its tables."""
    sizes = {
        term: table_sizes(term.start, packed.graph.n_labels[term.variables])
        for term in packed.terms
        if term.lacking(Offer.LINEAR_ROWS) and np.diff(term.start).all()
    }
    return {term: own.sum() for term, own in sizes.items() if (own <= _LARGEST_TABLE).all()}


def entries_to_tabulate(packed: Packed) -> float:
    return sum(_small_terms(packed).values())


def tabulated(packed: Packed, clock: Clock) -> Packed | None:
    """The same energies; None if the time runs out."""
    small, n_labels = _small_terms(packed), packed.graph.n_labels
    unaries, factors = [Unaries(None, packed.graph.unaries)], [packed.factors()]
    for oracle in (term.subproblems(packed) for term in small):
        for subproblem in range(oracle.count):
            scope = oracle.variables[oracle.members(subproblem)]
            table = np.empty(n_labels[scope].prod())
            for entry, labels in enumerate(itertools.product(*map(range, n_labels[scope]))):
                if clock.expired():
                    return None
                table[entry] = oracle.own_cost(subproblem, np.array(labels))
            if len(scope) == 1:
                unaries.append(Unaries(scope, table))
            else:
                factors.append(table_factors(np.array([len(scope)]), scope, np.array([len(table)]), table))
    return pack(n_labels, unaries, factors, [term for term in packed.terms if term not in small])
