"""Exact moves on blocks of low treewidth, each variable choosing among a few labels."""

from collections.abc import Iterator

import numpy as np

from skmap.exact.elimination.buckets import Choices, Costs, eliminate, write_best_labels
from skmap.exact.elimination.planning import Limits, Planner
from skmap.kernels.graph import Graph
from skmap.kernels.jit import lean_kernel
from skmap.kernels.randomness import next_random, random_below
from skmap.kernels.work import ELIMINATED_ENTRY, PYTHON_STEP
from skmap.search.landscape import Landscape

_MOST_ENTRIES = 2**23  # in one move


class BlockMoves:
    def __init__(self, graph: Graph, landscape: Landscape, rng: np.random.Generator) -> None:
        self._graph, self._rng, self._landscape = graph, rng, landscape
        self._planner = Planner(self._graph)
        self._step = np.full(len(graph.n_labels), -1, np.int32)
        self._degree = np.diff(self._graph.node_start)

    def likely_labels(self, labels: np.ndarray, excess: np.ndarray, margin: float, most: int) -> Choices:
        """Each variable's own label, then those of least ``excess`` below ``margin``, roughly."""
        choices = Choices(np.empty_like(labels), np.empty(len(self._graph.unaries), np.int32))
        seed, keys = int(self._rng.integers(2**62)), np.empty(most + 1)
        _choose(self._graph.label_start, labels, excess, margin, seed, keys, choices)
        return choices

    def sweep(
        self,
        labels: np.ndarray,
        choices: Choices,
        block_size: int,
        max_table: float,
        unaries: np.ndarray | None = None,
    ) -> Iterator[float]:
        """Cover the variables that have a choice with blocks, and improve ``labels`` on each. Yields work."""
        is_open = choices.sizes > 1
        roots = self._rng.permutation(np.flatnonzero(is_open))
        cover, seed = np.empty(len(roots), np.int32), int(self._rng.integers(2**62))
        _cover(self._graph, roots, is_open, block_size, seed, cover)
        landscape = self._landscape
        costs = Costs(landscape.unaries if unaries is None else unaries, landscape.floor, landscape.penalty)
        yield 6 * len(self._graph.unaries) + 200 * len(roots) + PYTHON_STEP
        for first in range(0, len(cover), block_size):
            yield self._move(labels, choices, cover[first : first + block_size], max_table, costs)

    def _move(
        self, labels: np.ndarray, choices: Choices, block: np.ndarray, max_table: float, costs: Costs
    ) -> float:
        """Solve as much of the block as fits the table size; the rest keeps its labels."""
        limits, ties = Limits(max_table, _MOST_ENTRIES), self._rng.random(len(block))
        plan = self._planner(block, choices.sizes, limits, ties, may_skip=True)
        self._step[plan.order] = np.arange(len(plan.order))
        buckets = eliminate(self._graph, costs, choices, plan, self._step, labels)
        write_best_labels(self._graph.label_start, choices, buckets, labels)
        self._step[plan.order] = -1
        n_entries = buckets.table_start[-1] * plan.totals[0] / max(plan.totals[2], 1)
        return (
            ELIMINATED_ENTRY * n_entries
            + 1000 * len(plan.scopes)
            + 400 * self._degree[block].sum()
            + 3 * PYTHON_STEP
        )


@lean_kernel
def _choose(
    label_start: np.ndarray,
    labels: np.ndarray,
    excess: np.ndarray,
    margin: float,
    seed: int,
    keys: np.ndarray,
    choices: Choices,
) -> None:
    state = np.uint64(seed)
    for variable in range(len(labels)):
        first, size = label_start[variable], 1
        choices.labels[first], keys[0] = labels[variable], -np.inf
        for label in range(label_start[variable + 1] - first):
            if excess[first + label] < margin and label != labels[variable]:
                state = next_random(state)
                key, at = excess[first + label] + margin * (state >> np.uint64(40)) / 2**25, size
                while keys[at - 1] > key:
                    keys[at], choices.labels[first + at] = keys[at - 1], choices.labels[first + at - 1]
                    at -= 1
                keys[at], choices.labels[first + at] = key, label
                size += size < len(keys) - 1
        choices.sizes[variable] = size


@lean_kernel
def _cover(
    graph: Graph, roots: np.ndarray, waiting: np.ndarray, block_size: int, seed: int, cover: np.ndarray
) -> None:
    """List the ``waiting`` variables so that each run of ``block_size`` is made of ragged balls."""
    state, head, tail = np.uint64(seed), 0, 0
    for index in range(len(roots)):
        if waiting[roots[index]]:
            cover[tail], waiting[roots[index]] = roots[index], False
            tail += 1
        while head < tail:
            state = next_random(state)
            pick = head + random_below(state, tail - head)
            variable, cover[pick] = cover[pick], cover[head]
            cover[head], head = variable, head + 1
            for at in range(graph.node_start[variable], graph.node_start[variable + 1]):
                factor = graph.slot_factor[graph.node_slots[at]]
                for slot in range(graph.scope_start[factor], graph.scope_start[factor + 1]):
                    other = graph.slot_variable[slot]
                    if waiting[other]:
                        cover[tail], waiting[other] = other, False
                        tail += 1
            while head % block_size == 0 and tail > head:
                tail -= 1
                waiting[cover[tail]] = True
