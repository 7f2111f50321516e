"""Finds three variables whose edges cannot all have their way. `frustration` explains the terms."""

import numpy as np

from skmap.kernels.arrays import group_by
from skmap.kernels.jit import inline, lean_kernel
from skmap.kernels.keys import number_keys, pair_keys
from skmap.tightening.beliefs import Beliefs
from skmap.tightening.frustration import MOST_SINGLED, Additions, owners

# A pair of labels counts as one of its edge's best if its excess is this many times below the violation.
_STRICTNESS = 8.0
_MOST_EDGES = 5000  # that are searched; dense graphs have too many triangles


def with_clusters(beliefs: Beliefs, most_growth: np.ndarray, least: float, count: int) -> Additions:
    """The additions so far, and up to ``count`` clusters whose violation exceeds ``least``."""
    packed, old, axes = beliefs.packed, beliefs.additions, beliefs.axes
    best_labels = _singled_or_best(beliefs)
    n_groups = (best_labels >= 0).sum(axis=1) + 1
    growth = axes.growth * np.where(axes.pair < 0, n_groups[packed.edges].prod(axis=1), 1)
    edges = np.flatnonzero((growth <= most_growth) & (n_groups[packed.edges] > 1).all(axis=1))
    tables = beliefs.coarse_tables(best_labels)
    runner_up = np.partition(tables.reshape(len(tables), -1)[edges], 1, axis=1)[:, 1]
    edges = edges[np.argsort(runner_up, kind="stable")[:_MOST_EDGES]]

    ends = packed.edges[edges].ravel()
    found, violations = np.zeros((len(edges), 3), np.int32), np.full(len(edges), least)
    half_to = np.full(packed.n_variables, -1, np.int32)
    _find_worst(ends, *group_by(ends, packed.n_variables), tables[edges], half_to, found, violations)
    worst = np.argsort(-violations, kind="stable")[: np.count_nonzero(violations > least)]
    clusters = np.concatenate([old.clusters, np.sort(edges[found[worst]], axis=1)], dtype=np.int32)
    clusters = clusters[number_keys(pair_keys(clusters))[1][: len(old.clusters) + count]]

    variables = np.unique(packed.edges[clusters])
    variables = variables[axes.n_groups[variables] == 1]
    nodes = (packed.graph.label_start[variables, None] + best_labels[variables])[best_labels[variables] >= 0]
    return old._replace(
        singled=np.concatenate([old.singled, nodes[:, None]], dtype=np.int32), clusters=clusters
    )


def _singled_or_best(beliefs: Beliefs) -> np.ndarray:
    """A variable keeps the groups that its first cluster gave it."""
    graph, nodes = beliefs.packed.graph, beliefs.additions.singled.ravel()
    best_labels, variables = beliefs.best_labels.copy(), owners(graph, nodes)
    best_labels[variables] = -1
    best_labels[variables, beliefs.axes.group[nodes] - 1] = nodes - graph.label_start[variables]
    return best_labels


@lean_kernel
def _find_worst(
    ends: np.ndarray,
    start: np.ndarray,
    halves: np.ndarray,
    tables: np.ndarray,
    half_to: np.ndarray,
    found: np.ndarray,
    violations: np.ndarray,
) -> None:
    """Each edge's most violated triangle. Half ``h`` is edge ``h >> 1``, seen from ``ends[h]``."""
    for edge in range(len(tables)):
        first, second = ends[2 * edge], ends[2 * edge + 1]
        for at in range(start[first], start[first + 1]):
            half_to[ends[halves[at] ^ 1]] = halves[at]
        for at in range(start[second], start[second + 1]):
            from_first, from_second = half_to[ends[halves[at] ^ 1]], halves[at]
            if from_first >= 0:
                violation = _violation(tables, edge, from_first, from_second, violations[edge])
                if violation > violations[edge]:
                    violations[edge] = violation
                    found[edge, 0], found[edge, 1], found[edge, 2] = edge, from_first >> 1, from_second >> 1
        for at in range(start[first], start[first + 1]):
            half_to[ends[halves[at] ^ 1]] = -1


@inline
def _violation(tables: np.ndarray, edge: int, from_first: int, from_second: int, worst: float) -> float:
    """The most that the other two edges must pay to go along with one of this edge's best pairs."""
    for row in range(MOST_SINGLED + 1):
        for column in range(MOST_SINGLED + 1):
            if tables[edge, row, column] < np.inf:
                price = np.inf
                for third in range(MOST_SINGLED + 1):
                    price = min(
                        price,
                        _entry(tables, from_first, row, third) + _entry(tables, from_second, column, third),
                    )
                worst = max(worst, price - _STRICTNESS * tables[edge, row, column])
    return worst


@inline
def _entry(tables: np.ndarray, half: int, near: int, far: int) -> float:
    return tables[half >> 1, far, near] if half & 1 else tables[half >> 1, near, far]
