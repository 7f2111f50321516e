"""The depth-first walk through the subtrees. Each either makes one match, or forbids it."""

from typing import NamedTuple

import numpy as np

from skmap.kernels.jit import inline, lean_kernel
from skmap.kernels.vectors import aligned_empty
from skmap.terms.assignment.branching.layout import Layout, energy_of
from skmap.terms.assignment.branching.subtree import Subtree, raise_bound

_NEAR_TIE = 0.3  # as a share of the gap: what a variable's second label may cost and still count as a rival


class _Stack(NamedTuple):
    present: np.ndarray  # the memory of the subtree's multipliers, costs and prices
    waiting: np.ndarray  # a copy of that for each subtree to come
    size: np.ndarray  # one entry


class Tree:
    """It can be walked in several goes, as long as the energy to beat never rises."""

    def __init__(self, layout: Layout, cap: float) -> None:
        self.layout, n_variables, n_places = layout, len(layout.start) - 1, len(layout.unaries)
        n_multipliers = int(np.diff(layout.start) @ np.diff(layout.link_start))
        present = aligned_empty(n_multipliers + n_places + len(layout.claim_start) - 1, np.float64)
        multipliers, costs, prices = np.split(present, [n_multipliers, n_multipliers + n_places])
        multipliers[:], costs[:], prices[:] = 0.0, np.where(layout.unaries < cap, 0.0, np.inf), 0.0
        self._subtree = Subtree(
            multipliers=multipliers,
            costs=costs,
            prices=prices,
            low=np.empty(n_variables),
            excess=np.empty(n_places),
            live=np.empty(n_places, np.int64),
            n_live=np.empty(n_variables, np.int64),
            is_settled=np.empty(n_variables, bool),
        )
        self._stack = _Stack(present, np.empty((n_variables + 1, len(present))), np.ones(1, np.int64))
        self._stack.waiting[0] = present

    @property
    def is_exhausted(self) -> bool:
        return not self._stack.size[0]

    def walk(self, labels: np.ndarray, least_gain: float, work: float) -> float:
        """Overwrite ``labels`` with each matching that is better by ``least_gain``. Returns the work."""
        return _walk(self.layout, self._subtree, self._stack, labels, labels.copy(), least_gain, work)


@lean_kernel
def _walk(
    layout: Layout,
    tree: Subtree,
    stack: _Stack,
    best: np.ndarray,
    labels: np.ndarray,
    least_gain: float,
    most_work: float,
) -> float:
    work, cutoff = 0.0, energy_of(layout, best) - least_gain
    while stack.size[0] and work < most_work:
        top = stack.size[0] = stack.size[0] - 1
        _copy(stack.waiting[top], stack.present)
        bound, spent = raise_bound(layout, tree, cutoff)
        work += spent
        if not bound < cutoff:
            continue
        place = _most_contested(layout, tree, cutoff - bound)
        if place >= 0:
            tree.costs[place] = np.inf
            _copy(stack.present, stack.waiting[top])
            for other in range(layout.start[layout.owners[place]], layout.start[layout.owners[place] + 1]):
                tree.costs[other] = 0.0 if other == place else np.inf
            _copy(stack.present, stack.waiting[top + 1])
            stack.size[0] += 2
            continue
        for variable in range(len(labels)):
            labels[variable] = tree.live[layout.start[variable]]
        energy = energy_of(layout, labels)
        if energy < cutoff:
            cutoff = energy - least_gain
            for variable in range(len(labels)):
                best[variable] = labels[variable]
    return work


@inline
def _copy(source: np.ndarray, copy: np.ndarray) -> None:
    for at in range(len(source)):
        copy[at] = source[at]


@inline
def _most_contested(layout: Layout, tree: Subtree, gap: float) -> int:
    """The best label of a variable with many open neighbours and a close second; -1 if none is open."""
    chosen, highest = -1, 0.0
    for variable in range(len(tree.low)):
        if tree.n_live[variable] > 1:
            first, n_open = layout.start[variable], 1
            place, low, second = first + tree.live[first], np.inf, np.inf
            for at in range(first, first + tree.n_live[variable]):
                excess = tree.excess[first + tree.live[at]]
                if excess < low:
                    place = first + tree.live[at]
                low, second = min(low, excess), min(second, max(low, excess))
            for link in range(layout.link_start[variable], layout.link_start[variable + 1]):
                n_open += tree.n_live[layout.neighbour[link]] > 1
            score = n_open / (second / gap + _NEAR_TIE)
            if score >= highest:
                chosen, highest = place, score
    return chosen
