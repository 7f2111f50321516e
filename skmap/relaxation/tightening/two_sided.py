"""The two-sided relaxation of a matching.

A table between two left nodes says that, given one match, the other left node takes one target. The
same holds from the right side: given one match, a target is taken by at most one of the linked left
nodes. With both, this is the relaxation of Adams and Johnson, "Improved Linear Programming-Based Lower
Bounds for the Quadratic Assignment Problem", which no split of the costs between a pairwise model on
each side can beat.

The right side's constraints enter through *tolls*: each of a constraint's table entries pays its toll,
and its match gets the toll back. No matching pays more than it gets, so the relaxation underestimates
every energy, and yet has the model's own variables and factors.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skmap.kernels.arrays import starts_of
from skmap.kernels.graph import TABLE, Graph, edge_cost
from skmap.kernels.jit import lean_kernel
from skmap.model.assignment import UNMATCHED, Assignment
from skmap.model.packing import Packed, Tightening

KIND = "two-sided matching"
# Every edge needs a table of its own. They may have this many entries, or twice the model's.
_MOST_ENTRIES = 5_000_000


class Constraints(NamedTuple):
    """One for each match and each target that two or more of its table entries lead to."""

    start: np.ndarray  # int64, per label: the constraints of that match
    member_start: np.ndarray  # uint64, per constraint
    members: np.ndarray  # uint32, a row each: a table entry, the multiplier of its row, and of its column
    is_equality: np.ndarray  # bool, per constraint: some member must be chosen, so the toll may be negative


class TwoSided:
    """The right side's constraints of one model, and the relaxations that tolls on them give."""

    def __init__(self, packed: Packed) -> None:
        term = assignment_in(packed)
        if term is None or not has_room(packed):
            raise ValueError("a two-sided relaxation needs a matching whose tables can be written out")
        self._packed = replace(packed, graph=_with_own_tables(packed))
        self.constraints = _find_constraints(self._packed, term)
        self.count = len(self.constraints.member_start) - 1

    def relaxation(self, tolls: np.ndarray) -> Packed:
        graph = self._packed.graph
        graph = graph._replace(unaries=graph.unaries.copy(), tables=graph.tables.copy())
        _levy(self.constraints, tolls, graph.unaries, graph.tables)
        return replace(self._packed, graph=graph, tightening=Tightening(KIND, {"tolls": tolls}))


def build(packed: Packed, tightening: Tightening) -> Packed:
    sides, tolls = TwoSided(packed), np.array(tightening.arrays.get("tolls", np.nan), np.float64)
    limit = max(packed.scale.ceiling, 1024 * packed.scale.largest)
    if tolls.shape != (sides.count,) or not (np.abs(tolls) < limit).all():
        raise ValueError(f"this matching needs {sides.count} tolls of moderate size")
    if (tolls[~sides.constraints.is_equality] < 0).any():
        raise ValueError("a negative toll on an inequality would raise some matching's energy")
    return sides.relaxation(tolls)


def assignment_in(packed: Packed) -> Assignment | None:
    return next((term for term in packed.terms if isinstance(term, Assignment)), None)


def table_sizes(packed: Packed) -> np.ndarray:
    return packed.graph.n_labels[packed.edges].prod(axis=1, dtype=np.int64)


def has_room(packed: Packed) -> bool:
    most_entries = min(max(_MOST_ENTRIES, 2 * len(packed.graph.tables)), 2**30)
    return bool(table_sizes(packed).sum() <= most_entries)


def _with_own_tables(packed: Packed) -> Graph:
    """The same costs, where edge ``e`` has the form ``e`` and the weight 1."""
    graph, n_edges = packed.graph, packed.graph.n_edges
    edge_start = starts_of(table_sizes(packed))
    higher = [packed.table(factor).ravel() for factor in range(n_edges, packed.n_factors)]
    tables = np.concatenate([np.empty(edge_start[-1]), *higher])
    _write_tables(graph, tables)
    higher_start = edge_start[-1] + starts_of(np.array([len(table) for table in higher], np.int64))
    return graph._replace(
        form=np.arange(packed.n_factors, dtype=np.int32),
        weight=np.ones(packed.n_factors),
        kind=np.full(packed.n_factors, TABLE, np.int8),
        truncation=np.ones(packed.n_factors),
        table_start=np.concatenate([edge_start[:-1], higher_start]),
        tables=tables,
    )


def _find_constraints(packed: Packed, term: Assignment) -> Constraints:
    graph, ends = packed.graph, packed.edges
    costs = graph.tables[: graph.table_start[graph.n_edges]]
    # A cost of 0 is worth limiting only where it is the best that its table offers.
    is_tempting = np.minimum.reduceat(costs, graph.table_start[: graph.n_edges]) >= 0
    entry = np.flatnonzero(((costs != 0) | np.repeat(is_tempting, table_sizes(packed))) & (costs < np.inf))
    edge = np.searchsorted(graph.table_start, entry, side="right") - 1
    # The entries of parallel edges are chosen together, so only one of those edges may take part.
    takes_part = np.zeros(graph.n_edges, bool)
    takes_part[np.unique(np.sort(ends, axis=1) @ [packed.n_variables, 1], return_index=True)[1]] = True
    entry, edge = entry[takes_part[edge]], edge[takes_part[edge]]
    row, column = np.divmod(entry - graph.table_start[edge], graph.n_labels[ends[edge, 1]])
    members = np.empty((len(entry), 3), np.uint32)
    members[:, 0] = entry
    members[:, 1] = graph.slot_start[2 * edge] + row
    members[:, 2] = graph.slot_start[2 * edge + 1] + column
    matches = np.stack([graph.label_start[ends[edge, 0]] + row, graph.label_start[ends[edge, 1]] + column])
    targets, own_targets = term.targets[matches[::-1]].ravel(), term.targets[matches].ravel()
    keys = matches.ravel() * term.n_targets + targets
    order = np.flatnonzero((targets != UNMATCHED) & (targets != own_targets))
    order = order[np.argsort(keys[order], kind="stable")]
    keys, sizes = np.unique(keys[order], return_counts=True)
    # A lone entry is bounded by its own table's row already.
    binds = sizes > 1
    counts = np.bincount(keys[binds] // max(term.n_targets, 1), minlength=len(graph.unaries))
    chosen = order[np.repeat(binds, sizes)] % max(len(entry), 1)
    is_equality = term.takes_all & (sizes[binds] == packed.n_variables - 1)
    return Constraints(
        starts_of(counts), starts_of(sizes[binds]).astype(np.uint64), members[chosen], is_equality
    )


@lean_kernel
def _write_tables(graph: Graph, tables: np.ndarray) -> None:
    entry = 0
    for edge in range(graph.n_edges):
        for row in range(graph.n_labels[graph.slot_variable[2 * edge]]):
            for column in range(graph.n_labels[graph.slot_variable[2 * edge + 1]]):
                tables[entry] = edge_cost(graph, edge, row, column)
                entry += 1


@lean_kernel
def _levy(constraints: Constraints, tolls: np.ndarray, unaries: np.ndarray, tables: np.ndarray) -> None:
    for match in range(len(unaries)):
        for constraint in range(constraints.start[match], constraints.start[match + 1]):
            unaries[match] -= tolls[constraint]
            for at in range(constraints.member_start[constraint], constraints.member_start[constraint + 1]):
                tables[constraints.members[at, 0]] += tolls[constraint]
