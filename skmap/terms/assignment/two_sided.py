"""The two-sided relaxation of a matching.

A table between two left nodes says that, given one match, the other left node takes one target. The
same holds from the right side: given one match, a target is taken by at most one of the linked left
nodes. With both, this is the relaxation of Adams and Johnson, "Improved Linear Programming-Based Lower
Bounds for the Quadratic Assignment Problem", which no split of the costs between a pairwise model on
each side can beat.

The right side's constraints are dualised: the *right multiplier* of each is added to its table
entries, and subtracted from its match. That raises no matching's energy, so the relaxation underestimates
every energy, and yet has the model's own variables and factors.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from skmap.kernels.arrays import starts_of
from skmap.kernels.graph import TABLE, Graph, edge_cost
from skmap.kernels.jit import inline, lean_kernel
from skmap.model.packing import Packed, Tightening
from skmap.terms.assignment import UNMATCHED

if TYPE_CHECKING:
    from skmap.terms.assignment.term import Assignment

KIND = "two-sided matching"
_STORED_AS = "tolls"  # the name of the right multipliers in files and pickles
# Every edge needs a table of its own. They may have this many entries, or twice the model's.
_MOST_ENTRIES = 5_000_000


class Constraints(NamedTuple):
    """One for each match and each target that two or more of its table entries lead to."""

    start: np.ndarray  # int64, per label: the constraints of that match
    member_start: np.ndarray  # uint64, per constraint
    members: np.ndarray  # uint32, a row each: a table entry, and the multipliers of its two labels
    is_equality: np.ndarray  # bool, per constraint: some member must be chosen, so its sign is free


class TwoSided:
    """The right side's constraints of one model, and the relaxations that their multipliers give."""

    def __init__(self, packed: Packed, term: Assignment) -> None:
        if not has_room(packed):
            raise ValueError("a two-sided relaxation needs a matching whose tables can be written out")
        self._packed = replace(packed, graph=_with_own_tables(packed))
        self.constraints = _find_constraints(self._packed, term)
        self.count = len(self.constraints.member_start) - 1

    def relaxation(self, right_multipliers: np.ndarray) -> Packed:
        graph = self._packed.graph
        graph = graph._replace(unaries=graph.unaries.copy(), tables=graph.tables.copy())
        _reparametrise(self.constraints, right_multipliers, graph.unaries, graph.tables)
        return replace(
            self._packed, graph=graph, tightening=Tightening(KIND, {_STORED_AS: right_multipliers})
        )


def rebuild(packed: Packed, term: Assignment, tightening: Tightening) -> Packed:
    sides, right_multipliers = (
        TwoSided(packed, term),
        np.array(tightening.arrays.get(_STORED_AS, np.nan), np.float64),
    )
    limit = max(packed.scale.ceiling, 1024 * packed.scale.largest)
    if right_multipliers.shape != (sides.count,) or not (np.abs(right_multipliers) < limit).all():
        raise ValueError(f"this matching needs {sides.count} right multipliers of moderate size")
    if (right_multipliers[~sides.constraints.is_equality] < 0).any():
        raise ValueError("a negative multiplier on an inequality would raise some matching's energy")
    return sides.relaxation(right_multipliers)


def table_sizes(packed: Packed) -> np.ndarray:
    return packed.graph.n_labels[packed.edges].prod(axis=1, dtype=np.int64)


def has_room(packed: Packed) -> bool:
    most_entries = min(max(_MOST_ENTRIES, 2 * len(packed.graph.tables)), 2**30)
    return bool(table_sizes(packed).sum() <= most_entries)


def _with_own_tables(packed: Packed) -> Graph:
    """The same costs, where edge ``e`` has the form ``e`` and the weight 1."""
    graph, n_edges = packed.graph, packed.graph.n_edges
    is_own = np.array_equal(graph.form, np.arange(len(graph.kind))) and (graph.kind == TABLE).all()
    if is_own and (graph.weight == 1).all():
        return graph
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
    graph, n_entries = packed.graph, packed.graph.table_start[packed.graph.n_edges]
    costs = graph.tables[:n_entries]
    # A cost of 0 is worth limiting only where it is the best that its table offers.
    is_tempting = np.minimum.reduceat(costs, graph.table_start[: graph.n_edges]) >= 0
    # The entries of parallel edges are chosen together, so only one of those edges may take part.
    is_first = np.zeros(graph.n_edges, bool)
    is_first[np.unique(np.sort(packed.edges, axis=1) @ [packed.n_variables, 1], return_index=True)[1]] = True
    takes_part = ((costs != 0) | np.repeat(is_tempting, table_sizes(packed))) & (costs < np.inf)
    takes_part &= np.repeat(is_first, table_sizes(packed))
    most = int(np.count_nonzero(takes_part))
    start, member_start = np.zeros(len(graph.unaries) + 1, np.int64), np.zeros(most + 1, np.uint64)
    room = Constraints(start, member_start, np.empty((2 * most, 3), np.uint32), np.empty(0, bool))
    sizes, places = np.zeros((2, term.n_targets), np.int64)
    found = np.empty((len(graph.unaries), 4), np.int64)
    _write_constraints(graph, np.array(term.targets), takes_part, room, found, sizes, places)
    member_start = member_start[: start[-1] + 1].copy()
    is_equality = term.takes_all & (np.diff(member_start) == packed.n_variables - 1)
    return Constraints(start, member_start, room.members[: member_start[-1]], is_equality)


@lean_kernel
def _write_constraints(
    graph: Graph,
    targets: np.ndarray,
    takes_part: np.ndarray,
    constraints: Constraints,
    found: np.ndarray,
    sizes: np.ndarray,
    places: np.ndarray,
) -> None:
    """Group each match's entries by target. A lone entry is bounded by its own table's row already."""
    count, n_members = 0, 0
    for variable in range(len(graph.n_labels)):
        for label in range(graph.n_labels[variable]):
            n_found = _list_entries(graph, targets, takes_part, variable, label, found)
            for index in range(n_found):
                sizes[found[index, 3]] += 1
                places[found[index, 3]] = -1
            for index in range(n_found):
                target = found[index, 3]
                if sizes[target] > 1:
                    places[target] = n_members
                    count, n_members = count + 1, n_members + sizes[target]
                    constraints.member_start[count] = n_members
                sizes[target] = 0
                if places[target] >= 0:
                    for column in range(3):
                        constraints.members[places[target], column] = found[index, column]
                    places[target] += 1
            constraints.start[graph.label_start[variable] + label + 1] = count


@inline
def _list_entries(
    graph: Graph, targets: np.ndarray, takes_part: np.ndarray, variable: int, label: int, found: np.ndarray
) -> int:
    """Fill rows of ``found`` with a match's members and the target that each leads to; count them."""
    n_found, own_target = 0, targets[graph.label_start[variable] + label]
    for at in range(graph.node_start[variable], graph.node_start[variable + 1]):
        slot = graph.node_slots[at]
        if slot >= 2 * graph.n_edges:
            break
        neighbour, n_columns = graph.slot_variable[slot ^ 1], graph.n_labels[graph.slot_variable[slot | 1]]
        for other in range(graph.n_labels[neighbour]):
            offset = other * n_columns + label if slot & 1 else label * n_columns + other
            entry = graph.table_start[slot >> 1] + offset
            target = targets[graph.label_start[neighbour] + other]
            if takes_part[entry] and target != UNMATCHED and target != own_target:
                found[n_found, 0], found[n_found, 3] = entry, target
                found[n_found, 1] = graph.slot_start[slot] + label
                found[n_found, 2] = graph.slot_start[slot ^ 1] + other
                n_found += 1
    return n_found


@lean_kernel
def _write_tables(graph: Graph, tables: np.ndarray) -> None:
    entry = 0
    for edge in range(graph.n_edges):
        for row in range(graph.n_labels[graph.slot_variable[2 * edge]]):
            for column in range(graph.n_labels[graph.slot_variable[2 * edge + 1]]):
                tables[entry] = edge_cost(graph, edge, row, column)
                entry += 1


@lean_kernel
def _reparametrise(
    constraints: Constraints, right_multipliers: np.ndarray, unaries: np.ndarray, tables: np.ndarray
) -> None:
    for match in range(len(unaries)):
        for constraint in range(constraints.start[match], constraints.start[match + 1]):
            unaries[match] -= right_multipliers[constraint]
            for at in range(constraints.member_start[constraint], constraints.member_start[constraint + 1]):
                tables[constraints.members[at, 0]] += right_multipliers[constraint]
