"""Block-coordinate Frank-Wolfe steps on the dual of the proximal problem.

A subproblem's costs are ``centre + weight * (marginals - mean)``, with the proximal weight and each
variable's mean over its subproblems. They are also the gradient in the marginals.
"""

from typing import Any, NamedTuple

import numpy as np

from skmap.dual.expectation import Iterate
from skmap.kernels.indices import as_index, unsigned
from skmap.kernels.jit import inline, lean_kernel
from skmap.kernels.vectors import (
    keep_loops_rolled,
    lane_of,
    load,
    lowest,
    pick,
    prefetch,
    splat,
    store,
    where_equal,
    where_less,
)
from skmap.solvers.frank_wolfe.planes import Planes

PAIRWISE_CAPACITY = 16  # the planes per subproblem that `step_between` takes
_PLANES = (0.0,) * PAIRWISE_CAPACITY
_PLANE_NUMBERS = np.arange(PAIRWISE_CAPACITY, dtype=np.float64)
_AHEAD = 2  # subproblems; those of one colour lie scattered
_ONE = (0.0,)


class Scratch(NamedTuple):
    scores: np.ndarray  # by plane
    varying: np.ndarray  # members
    differing: np.ndarray


@lean_kernel
def write_costs(
    chosen: np.ndarray, state: Iterate, weight: float, costs: np.ndarray, sums: np.ndarray
) -> None:
    """Write the chosen subproblems' costs.

    ``sums`` gets two numbers for each: its expected cost, and its marginals' squared distance from the mean.
    """
    keep_loops_rolled()
    for index in range(len(chosen)):
        part = chosen[index]
        expected, disagreement = state.own_mean[part], 0.0
        for member in range(np.uint64(state.start[part]), np.uint64(state.start[part + 1])):
            first, node = np.uint64(state.cost_start[member]), np.uint64(state.node_start[member])
            own_expected = own_disagreement = 0.0
            for label in range(np.uint64(state.cost_start[member + np.uint64(1)]) - first):
                marginal = state.marginals[first + label]
                deviation = marginal - state.mean[node + label]
                cost = costs[first + label] = state.centre[first + label] + weight * deviation
                own_expected += marginal * (cost if cost < np.inf else 0.0)
                own_disagreement += deviation * deviation
            expected += own_expected
            disagreement += own_disagreement
        sums[0, part], sums[1, part] = expected, disagreement


@lean_kernel
def step_towards(
    chosen: np.ndarray,
    state: Iterate,
    planes: Planes,
    weight: float,
    now: int,
    only_with_unnamed_mass: bool,
    scratch: Scratch,
    gains: np.ndarray,
) -> None:
    """The paper's step: move each subproblem's marginals towards its best plane."""
    keep_loops_rolled()
    for index in range(len(chosen)):
        part, named = as_index(chosen[index]), 0.0
        for plane in range(planes.n_cached[part]):
            named += planes.weight[part, plane]
        gains[part] = 0.0
        if only_with_unnamed_mass and named > 1 - 1e-9:
            continue
        _score_planes(part, state, planes, weight, scratch.scores)
        best = 0
        for plane in range(planes.n_cached[part]):
            best = plane if scratch.scores[plane] < scratch.scores[best] else best
        planes.last_used[part, best] = now
        slope, distance = state.own_mean[part] - planes.own_cost[part, best], 0.0
        for member in range(np.uint64(state.start[part]), np.uint64(state.start[part + 1])):
            first, node = np.uint64(state.cost_start[member]), np.uint64(state.node_start[member])
            target = np.uint64(planes.labels[member, best if planes.varies[member] else 0])
            own_slope = own_distance = 0.0
            for label in range(np.uint64(state.cost_start[member + np.uint64(1)]) - first):
                marginal = state.marginals[first + label]
                cost = state.centre[first + label] + weight * (marginal - state.mean[node + label])
                away = marginal - (1.0 if label == target else 0.0)
                own_slope += away * (cost if cost < np.inf else 0.0)
                own_distance += away * away
            slope += own_slope
            distance += own_distance
        if slope <= 0:
            continue
        size = slope / (weight * distance) if slope < weight * distance else 1.0
        gains[part] = size * (slope - 0.5 * size * weight * distance)
        for member in range(np.uint64(state.start[part]), np.uint64(state.start[part + 1])):
            first, node = np.uint64(state.cost_start[member]), np.uint64(state.node_start[member])
            target = np.uint64(planes.labels[member, best if planes.varies[member] else 0])
            for label in range(np.uint64(state.cost_start[member + np.uint64(1)]) - first):
                change = size * ((1.0 if label == target else 0.0) - state.marginals[first + label])
                # Flushing what has all but vanished avoids slow denormal numbers.
                moved = state.marginals[first + label] + change
                state.marginals[first + label] = moved if moved > 1e-100 else 0.0
                state.mean[node + label] += state.share[member] * change
        state.own_mean[part] += size * (planes.own_cost[part, best] - state.own_mean[part])
        for plane in range(planes.n_cached[part]):
            planes.weight[part, plane] *= 1 - size
        planes.weight[part, best] += size


@lean_kernel
def step_between(
    chosen: np.ndarray,
    state: Iterate,
    planes: Planes,
    weight: float,
    now: int,
    most_steps: int,
    scratch: Scratch,
    gains: np.ndarray,
    efforts: np.ndarray,
) -> None:
    """Pairwise steps: shift weight from a subproblem's worst plane in use to its best one.

    A step touches only the members on which the two differ. The planes run along one vector.
    """
    keep_loops_rolled()
    zero, infinite = splat(0.0, _PLANES), splat(np.inf, _PLANES)
    numbers = load(_PLANE_NUMBERS, 0, _PLANES)
    for index in range(len(chosen)):
        part = unsigned(chosen[index])
        _prefetch_subproblem(state, planes, unsigned(chosen[min(index + _AHEAD, len(chosen) - 1)]))
        n_planes, gain, n_varying = planes.n_cached[part], 0.0, 0
        effort = 2 * (state.start[part + 1] - state.start[part])
        weights, is_cached = load(planes.weight[part], 0, _PLANES), splat(n_planes, _PLANES)
        scores = where_less(numbers, is_cached, load(planes.own_cost[part], 0, _PLANES), infinite)
        for member in range(unsigned(state.start[part]), unsigned(state.start[part + 1])):
            scratch.varying[unsigned(n_varying)] = member
            n_varying += planes.varies[member]
        for position in range(n_varying):
            scores = scores + _costs_by_plane(
                state, planes, scratch.varying[position], n_planes, weight, numbers
            )
        for _step in range(most_steps if n_planes > 1 else 0):
            negated = where_less(
                zero, weights, where_less(numbers, is_cached, zero - scores, infinite), infinite
            )
            best, worst = lane_of(scores, lowest(scores)), lane_of(negated, lowest(negated))
            slope, size = -lowest(negated) - lowest(scores), planes.weight[part, worst]
            if not slope > 0 or (size > 0.01 and not slope * size > 0.01 * gain):
                break
            n_differing, curvature = 0, 0.0
            for position in range(n_varying):
                member = scratch.differing[unsigned(n_differing)] = scratch.varying[position]
                differs = planes.labels[member, best] != planes.labels[member, worst]
                n_differing += differs
                curvature += differs * (2 * weight * (1 - state.share[member]))
            size = pick(slope < curvature * size, slope / curvature, size)
            for position in range(n_differing):
                scores = scores + _shift(
                    state, planes, scratch.differing[position], best, worst, size, weight
                )
            weights = weights + _signed(numbers, best, worst, size)
            store(planes.weight[part], 0, weights)
            planes.last_used[part, best] = planes.last_used[part, worst] = now
            state.own_mean[part] += size * (planes.own_cost[part, best] - planes.own_cost[part, worst])
            gain += size * (slope - 0.5 * size * curvature)
            effort += 3 * n_varying + n_differing * (12 + n_planes) + 6 * n_planes + 50
        gains[part], efforts[part] = gain, effort + n_varying * (15 + 2 * n_planes)


@inline
def _prefetch_subproblem(state: Iterate, planes: Planes, part: int) -> None:
    prefetch(planes.weight[part], 0, _PLANES)
    prefetch(planes.own_cost[part], 0, _PLANES)
    prefetch(planes.last_used[part], 0, _PLANES)
    for member in range(unsigned(state.start[part]), unsigned(state.start[part + 1])):
        prefetch(state.centre, state.cost_start[member], _ONE)
        prefetch(state.marginals, state.cost_start[member], _ONE)
        prefetch(state.mean, state.node_start[member], _ONE)
        prefetch(planes.labels[member], 0, _ONE)


@inline
def _costs_by_plane(
    state: Iterate, planes: Planes, member: int, n_planes: int, weight: float, numbers: Any
) -> Any:
    """What a member's label costs in each plane, by going through the labels or the planes, if fewer."""
    first, node = np.uint64(state.cost_start[member]), np.uint64(state.node_start[member])
    n_labels, costs = state.cost_start[member + 1] - state.cost_start[member], splat(0.0, _PLANES)
    by_label = n_labels <= max(n_planes, 4)
    keys = load(planes.labels[member], 0, _PLANES) if by_label else numbers
    for key in range(n_labels if by_label else n_planes):
        label = np.uint64(key) if by_label else np.uint64(planes.labels[member, key])
        cost = state.centre[first + label] + weight * (
            state.marginals[first + label] - state.mean[node + label]
        )
        costs = where_equal(keys, splat(key, _PLANES), splat(cost, _PLANES), costs)
    return costs


@inline
def _shift(
    state: Iterate, planes: Planes, member: int, best: int, worst: int, size: float, weight: float
) -> Any:
    """Move a member's marginals. Returns the change in each plane's cost."""
    rising, falling = planes.labels[member, best], planes.labels[member, worst]
    first, node, share = state.cost_start[member], state.node_start[member], state.share[member]
    state.marginals[np.uint64(first + rising)] += size
    state.marginals[np.uint64(first + falling)] -= size
    state.mean[np.uint64(node + rising)] += share * size
    state.mean[np.uint64(node + falling)] -= share * size
    return _signed(load(planes.labels[member], 0, _PLANES), rising, falling, weight * size * (1 - share))


@inline
def _signed(keys: Any, rising: int, falling: int, amount: float) -> Any:
    """``amount`` where the key is ``rising``, its negative where it is ``falling``, and otherwise 0."""
    fall = where_equal(keys, splat(falling, _PLANES), splat(-amount, _PLANES), splat(0.0, _PLANES))
    return where_equal(keys, splat(rising, _PLANES), splat(amount, _PLANES), fall)


@inline
def _score_planes(part: int, state: Iterate, planes: Planes, weight: float, scores: np.ndarray) -> None:
    """Each plane's cost, up to a constant."""
    for plane in range(planes.n_cached[part]):
        scores[plane] = planes.own_cost[part, plane]
    for member in range(np.uint64(state.start[part]), np.uint64(state.start[part + 1])):
        first, node = np.uint64(state.cost_start[member]), np.uint64(state.node_start[member])
        for plane in range(planes.n_cached[part] if planes.varies[member] else 0):
            label = np.uint64(planes.labels[member, plane])
            deviation = state.marginals[first + label] - state.mean[node + label]
            scores[plane] += state.centre[first + label] + weight * deviation


@lean_kernel
def move_centre(
    start: int, stop: int, centre: np.ndarray, costs: np.ndarray, previous: np.ndarray, momentum: float
) -> None:
    """Put the centre beyond ``costs``, away from the ``previous`` ones. Dead labels stay at ``inf``."""
    for at in range(np.uint64(start), np.uint64(stop)):
        cost = costs[at]
        centre[at] = cost + momentum * (cost - previous[at]) if cost < np.inf else cost
