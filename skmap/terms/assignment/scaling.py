"""Iterative scaling on the two-sided relaxation of a matching.

At temperature T every label, table entry and slack has the mass ``exp(-reduced cost / T)``. Rescaling
the masses until one constraint holds is exact coordinate ascent on the smoothed dual, and needs hardly
any exponentials. Compare Kushinsky, Maron, Dym and Lipman, "Sinkhorn Algorithm for Lifted Assignment
Problems".
"""

from typing import NamedTuple

import numpy as np

from skmap.kernels.exponentials import lane_sum
from skmap.kernels.graph import Graph
from skmap.kernels.indices import as_index
from skmap.kernels.jit import inline, lean_kernel
from skmap.kernels.vectors import DOUBLES, WIDTH, load_first, splat, store_first
from skmap.terms.assignment.oracle import Claims
from skmap.terms.assignment.two_sided import Constraints

# No mass starts below exp(-_DEEPEST), which keeps all products in range.
_DEEPEST = 80.0


class Masses(NamedTuple):
    """An entry's mass is ``entries`` times the ``scalings`` of its row and of its column."""

    labels: np.ndarray
    entries: np.ndarray
    scalings: np.ndarray  # laid out like the edges' multipliers
    slacks: np.ndarray  # per constraint
    vacancies: np.ndarray  # per target
    slack_scalings: np.ndarray
    vacancy_scalings: np.ndarray
    sums: np.ndarray  # scratch, laid out like the scalings
    totals: np.ndarray  # scratch, per target


def mass_of(excess: np.ndarray, temperature: float) -> np.ndarray:
    return np.exp(-np.minimum(excess / temperature, _DEEPEST))


@lean_kernel
def write_entry_masses(
    graph: Graph, multipliers: np.ndarray, temperature: float, entries: np.ndarray
) -> None:
    """Each edge's masses add up to 1. ``multipliers`` hold -inf for dead labels."""
    faintest = np.exp(-_DEEPEST)
    for edge in range(graph.n_edges):
        entry, low, total = graph.table_start[edge], np.inf, 0.0
        for row in range(graph.slot_start[2 * edge], graph.slot_start[2 * edge + 1]):
            for column in range(graph.slot_start[2 * edge + 1], graph.slot_start[2 * edge + 2]):
                cost = graph.tables[np.uint64(entry)] - multipliers[row] - multipliers[np.uint64(column)]
                entries[np.uint64(entry)], low = cost, min(low, cost)
                entry += 1
        for at in range(np.uint64(graph.table_start[edge]), np.uint64(entry)):
            depth = (entries[at] - low) / temperature
            entries[at] = np.exp(-depth) if depth < _DEEPEST else faintest
            total += entries[at]
        for at in range(np.uint64(graph.table_start[edge]), np.uint64(entry)):
            entries[at] *= 1 / total


@lean_kernel
def rescale(graph: Graph, term: Claims, constraints: Constraints, masses: Masses, n_passes: int) -> None:
    """Sweep over the left nodes, forward and backward in turn, and over the targets after each sweep."""
    n_variables = len(graph.n_labels)
    for sweep in range(n_passes):
        for step in range(n_variables):
            variable = n_variables - 1 - step if sweep & 1 else step
            _agree_with_edges(graph, masses, variable)
            for match in range(graph.label_start[variable], graph.label_start[variable + 1]):
                _agree_with_right_side(constraints, masses, match)
        for target in range(len(masses.vacancies)):
            total = masses.vacancies[target]
            for at in range(term.claim_start[target], term.claim_start[target + 1]):
                total += masses.labels[term.claims[at]]
            masses.vacancies[target] /= total
            masses.vacancy_scalings[target] /= total
            for at in range(term.claim_start[target], term.claim_start[target + 1]):
                masses.labels[term.claims[at]] /= total


@inline
def _times(product: float, logarithm: float, factor: float) -> tuple[float, float]:
    """Multiply ``product * exp(logarithm)``, and take a logarithm only if the range runs out."""
    product *= factor
    return (product, logarithm) if 1e-100 < product < 1e100 else (1.0, logarithm + np.log(product))


@inline
def _agree_with_edges(graph: Graph, masses: Masses, variable: int) -> None:
    """Give the labels, and their rows in all tables, the geometric mean of their masses, normalised."""
    first, count = graph.label_start[variable], graph.n_labels[variable]
    begin, end = graph.node_start[variable], graph.node_start[variable + 1]
    while end > begin and graph.node_slots[end - 1] >= 2 * graph.n_edges:
        end -= 1
    for at in range(begin, end):
        _write_sums(graph, masses, as_index(graph.node_slots[at]))
    total = 0.0
    for label in range(count):
        product, logarithm = masses.labels[first + label], 0.0
        for at in range(begin, end):
            row = np.uint64(graph.slot_start[graph.node_slots[at]] + label)
            product, logarithm = _times(product, logarithm, masses.sums[row] * masses.scalings[row])
        masses.labels[first + label] = np.exp((logarithm + np.log(product)) / (end - begin + 1))
        total += masses.labels[first + label]
    for label in range(count):
        masses.labels[first + label] /= total
    for at in range(begin, end):
        rows = graph.slot_start[graph.node_slots[at]]
        for offset in range(count):
            row = np.uint64(rows + offset)
            masses.scalings[row] = masses.labels[np.uint64(first + offset)] / masses.sums[row]


@inline
def _write_sums(graph: Graph, masses: Masses, slot: int) -> None:
    """For each label at this slot, the mass of its entries without its own scaling."""
    own, other, table = graph.slot_start[slot], graph.slot_start[slot ^ 1], graph.table_start[slot >> 1]
    n_own, n_other = graph.slot_start[slot + 1] - own, graph.slot_start[(slot ^ 1) + 1] - other
    if slot & 1:
        for offset in range(0, n_own, WIDTH):
            total = splat(0.0, DOUBLES)
            for row in range(n_other):
                entries = load_first(
                    masses.entries, table + row * n_own + offset, n_own - offset, 0.0, DOUBLES
                )
                total = total + entries * splat(masses.scalings[np.uint64(other + row)], DOUBLES)
            store_first(masses.sums, own + offset, n_own - offset, total)
    else:
        for row in range(n_own):
            total = splat(0.0, DOUBLES)
            for offset in range(0, n_other, WIDTH):
                left = n_other - offset
                entries = load_first(masses.entries, table + row * n_other + offset, left, 0.0, DOUBLES)
                total = total + entries * load_first(masses.scalings, other + offset, left, 0.0, DOUBLES)
            masses.sums[own + row] = lane_sum(total)


@inline
def _agree_with_right_side(constraints: Constraints, masses: Masses, match: int) -> None:
    """Give a match, and each of its constraints with its slack, the geometric mean of their masses."""
    first, count = constraints.start[match], constraints.start[match + 1] - constraints.start[match]
    if not count:
        return
    members, member_start = constraints.members, constraints.member_start
    product, logarithm = masses.labels[match], 0.0
    for index in range(count):
        own = np.uint64(first + index)
        total = masses.slacks[own]
        for at in range(member_start[own], member_start[first + index + 1]):
            scaling = masses.scalings[members[at, 1]] * masses.scalings[members[at, 2]]
            total += masses.entries[members[at, 0]] * scaling
        masses.totals[index] = total
        product, logarithm = _times(product, logarithm, total)
    mean = masses.labels[match] = np.exp((logarithm + np.log(product)) / (count + 1))
    for index in range(count):
        own, factor = np.uint64(first + index), mean / masses.totals[index]
        masses.slacks[own] *= factor
        masses.slack_scalings[own] *= factor
        for at in range(member_start[own], member_start[first + index + 1]):
            masses.entries[members[at, 0]] *= factor
