"""Writes small terms out as tables, so that exact methods see them."""

import itertools
from collections.abc import Sequence

import numpy as np

from skmap.kernels.clock import Clock
from skmap.kernels.work import KERNEL_CALL
from skmap.model.blocks import Unaries, table_factors
from skmap.model.packing import Packed, pack
from skmap.model.term import Offer, Term, table_sizes

_LARGEST_TABLE = 2**16  # about a second of calls to a user's oracle


def _sizes(term: Term, packed: Packed) -> np.ndarray:
    return table_sizes(term.start, packed.graph.n_labels[term.variables])


def is_small(term: Term, packed: Packed) -> bool:
    has_members = term.is_sum_of_factors and np.diff(term.start).all()
    return bool(has_members and (_sizes(term, packed) <= _LARGEST_TABLE).all())


def small_terms_without_rows(packed: Packed) -> list[Term]:
    return [term for term in packed.terms if term.lacking(Offer.LINEAR_ROWS) and is_small(term, packed)]


def tabulation_work(packed: Packed, terms: Sequence[Term]) -> float:
    return KERNEL_CALL * sum(_sizes(term, packed).sum() for term in terms)


def tabulated(packed: Packed, small: Sequence[Term], clock: Clock) -> Packed | None:
    """The same energies, with tables for these ``small`` terms; None if the time runs out."""
    n_labels = packed.graph.n_labels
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
