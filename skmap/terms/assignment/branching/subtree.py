"""Bounds one subtree of a branch and bound on matchings, by message passing on the labels that are left.

The messages follow Kolmogorov, "A New Look at Reweighted Message Passing", and each target has a price.
No reparametrised table is ever negative, so the labels' least costs less the prices are a bound at any
moment, and a label whose excess would lift that bound to the cutoff is dropped on the spot.
"""

from typing import NamedTuple

import numpy as np

from skmap.kernels.jit import inline, lean_kernel
from skmap.kernels.vectors import DOUBLES, WIDTH, load, minimum, splat, store, where_less
from skmap.terms.assignment import UNMATCHED
from skmap.terms.assignment.branching.layout import Layout

# Passes go on while two of them close this share of what is left to the cutoff.
_LEAST_PROGRESS = 0.25
_VECTOR_WORK, _LINK_WORK, _LABEL_WORK, _CLAIM_WORK = 3, 20, 25, 5


class Subtree(NamedTuple):
    multipliers: np.ndarray
    costs: np.ndarray  # per place: reparametrised, and inf if the label is dropped
    prices: np.ndarray  # per target
    low: np.ndarray  # per variable: its least cost
    live: np.ndarray  # each variable's first places list the labels that it has left
    n_live: np.ndarray  # per variable
    is_settled: np.ndarray  # per variable: it has one label left, which has taken its target
    excess: np.ndarray  # per place: over its variable's best label, when that was last visited


@lean_kernel
def raise_bound(layout: Layout, tree: Subtree, cutoff: float) -> tuple[float, float]:
    """The bound once it has reached ``cutoff`` or rises only slowly, and the work that it took.

    Below the cutoff, either some variable has a choice, or the labels that are left form a matching.
    """
    n_variables = len(tree.low)
    bound, work = _refresh(layout, tree), float(len(tree.multipliers))
    while bound < cutoff:
        before = bound
        for step in range(2 * n_variables):
            is_backward = step >= n_variables
            variable = 2 * n_variables - 1 - step if is_backward else step
            if not tree.is_settled[variable]:
                bound -= tree.low[variable]
                work += _receive(layout, tree, variable, is_backward)
                bound += _drop_dear_labels(layout, tree, variable, cutoff - bound)
                if not bound < cutoff:
                    return bound, work
                _send(layout, tree, variable, is_backward)
            if step == n_variables - 1 or step == 2 * n_variables - 1:
                bound = _update_prices(layout, tree, cutoff - bound)
                work += len(layout.claims) * _CLAIM_WORK
                if not bound < cutoff:
                    return bound, work
        if bound - before <= _LEAST_PROGRESS * (cutoff - bound) and _is_open_or_settled(tree):
            break
    return bound, work


@inline
def _is_open_or_settled(tree: Subtree) -> bool:
    is_open, is_settled = False, True
    for variable in range(len(tree.low)):
        is_open, is_settled = is_open or tree.n_live[variable] > 1, is_settled and tree.is_settled[variable]
    return is_open or is_settled


@inline
def _refresh(layout: Layout, tree: Subtree) -> float:
    """Work the costs out anew, so that rounding errors do not pile up. Returns the bound."""
    bound = 0.0
    for variable in range(len(tree.low)):
        first, count, low = layout.start[variable], 0, np.inf
        for label in range(layout.start[variable + 1] - first):
            if tree.costs[first + label] < np.inf:
                target, cost = layout.targets[first + label], layout.unaries[first + label]
                if target != UNMATCHED:
                    cost += tree.prices[target]
                for link in range(layout.link_start[variable], layout.link_start[variable + 1]):
                    cost += tree.multipliers[layout.own[link] + label]
                tree.costs[first + label], tree.live[first + count] = cost, label
                count, low = count + 1, min(low, cost)
        tree.n_live[variable], tree.low[variable], tree.is_settled[variable] = count, low, False
        bound += low
    for target in range(len(tree.prices)):
        bound -= tree.prices[target]
    return bound


@inline
def _receive(layout: Layout, tree: Subtree, variable: int, is_backward: bool) -> int:
    """Take the messages from behind and from settled neighbours, or all if one label is left."""
    first, work = layout.start[variable], _LABEL_WORK * tree.n_live[variable]
    width = layout.start[variable + 1] - first
    for link in range(layout.link_start[variable], layout.link_start[variable + 1]):
        neighbour = layout.neighbour[link]
        if (neighbour > variable) != is_backward and tree.n_live[neighbour] > 1 and tree.n_live[variable] > 1:
            continue
        own, other, table = layout.own[link], layout.other[link], layout.table[link]
        begin = np.uint64(layout.start[neighbour])
        end = begin + np.uint64(tree.n_live[neighbour])
        for offset in range(0, width, WIDTH):
            message = splat(np.inf, DOUBLES)
            for at in range(begin, end):
                label = tree.live[at]
                row = load(layout.tables, table + label * width + offset, DOUBLES)
                message = minimum(row - splat(tree.multipliers[np.uint64(other + label)], DOUBLES), message)
            change = message - load(tree.multipliers, own + offset, DOUBLES)
            store(tree.multipliers, own + offset, message)
            store(tree.costs, first + offset, load(tree.costs, first + offset, DOUBLES) + change)
        work += _LINK_WORK + _VECTOR_WORK * (2 + tree.n_live[neighbour]) * width // WIDTH
    return work


@inline
def _drop_dear_labels(layout: Layout, tree: Subtree, variable: int, limit: float) -> float:
    """Drop the labels that cost ``limit`` or more. Returns the least cost."""
    first, count, low = layout.start[variable], 0, np.inf
    had_one = tree.n_live[variable] == 1
    for at in range(first, first + tree.n_live[variable]):
        label = tree.live[at]
        cost = tree.costs[first + label]
        low = min(low, cost)
        if cost < limit:
            tree.live[first + count] = label
            count += 1
        else:
            tree.costs[first + label] = np.inf
    tree.n_live[variable], tree.low[variable] = count, low
    if had_one and count:
        tree.is_settled[variable], place = True, first + tree.live[first]
        target = layout.targets[place]
        if target != UNMATCHED:
            for at in range(layout.claim_start[target], layout.claim_start[target + 1]):
                if layout.claims[at] != place:
                    tree.costs[layout.claims[at]] = np.inf
    return low


@inline
def _send(layout: Layout, tree: Subtree, variable: int, is_backward: bool) -> None:
    """Share each label's excess among the links ahead. One share stays behind, for the prices."""
    n_ahead = n_behind = 0
    for link in range(layout.link_start[variable], layout.link_start[variable + 1]):
        if tree.n_live[layout.neighbour[link]] > 1:
            is_ahead = (layout.neighbour[link] > variable) != is_backward
            n_ahead, n_behind = n_ahead + is_ahead, n_behind + (not is_ahead)
    first, share = layout.start[variable], 1 / (max(n_ahead, n_behind) + 1)
    low, infinite = splat(tree.low[variable], DOUBLES), splat(np.inf, DOUBLES)
    for offset in range(0, layout.start[variable + 1] - first, WIDTH):
        costs = load(tree.costs, first + offset, DOUBLES)
        store(tree.excess, first + offset, costs - low)
        sent = where_less(costs, infinite, (costs - low) * splat(share, DOUBLES), splat(0.0, DOUBLES))
        store(tree.costs, first + offset, costs - sent * splat(n_ahead, DOUBLES))
        for link in range(layout.link_start[variable], layout.link_start[variable + 1]):
            neighbour, at = layout.neighbour[link], layout.own[link] + offset
            if (neighbour > variable) != is_backward and tree.n_live[neighbour] > 1:
                store(tree.multipliers, at, load(tree.multipliers, at, DOUBLES) - sent)


@inline
def _update_prices(layout: Layout, tree: Subtree, gap: float) -> float:
    """Move each price to between what its two keenest claimants would pay. Returns the bound."""
    bound = 0.0
    for target in range(len(tree.prices)):
        highest = second = max(layout.least_price - tree.prices[target], -2 * gap)
        for at in range(layout.claim_start[target], layout.claim_start[target + 1]):
            place = layout.claims[at]
            cost, variable = tree.costs[place], layout.owners[place]
            if cost < np.inf and (cost <= tree.low[variable] or tree.low[variable] - cost > second):
                other = tree.low[variable]
                if cost <= other:
                    other = _least_cost(layout, tree, variable, place)
                bid = min(other - cost, 2 * gap)
                highest, second = max(highest, bid), max(second, min(highest, bid))
        change = 0.5 * (highest + second)
        if change:
            tree.prices[target] += change
            for at in range(layout.claim_start[target], layout.claim_start[target + 1]):
                place = layout.claims[at]
                cost, variable = tree.costs[place], layout.owners[place]
                tree.costs[place] = cost + change
                if cost <= tree.low[variable]:
                    tree.low[variable] = _least_cost(layout, tree, variable, np.int64(-1))
                else:
                    tree.low[variable] = min(tree.low[variable], cost + change)
        bound -= tree.prices[target]
    for variable in range(len(tree.low)):
        bound += tree.low[variable]
    return bound


@inline
def _least_cost(layout: Layout, tree: Subtree, variable: int, but_for: np.int64) -> float:
    first, low = layout.start[variable], np.inf
    for at in range(first, first + tree.n_live[variable]):
        if first + tree.live[at] != but_for:
            low = min(low, tree.costs[first + tree.live[at]])
    return low
