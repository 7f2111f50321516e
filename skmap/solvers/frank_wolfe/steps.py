"""Block-coordinate Frank-Wolfe steps on the dual of the proximal problem.

A subproblem's costs are ``centre + weight * (marginals - mean)``, with the proximal weight and each
variable's mean over its subproblems. They are also the gradient in the marginals.
"""

from typing import NamedTuple

import numpy as np

from skmap.dual.expectation import Iterate
from skmap.kernels.indices import as_index
from skmap.kernels.jit import inline, lean_kernel
from skmap.solvers.frank_wolfe.planes import Planes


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
    for index in range(len(chosen)):
        part, named = as_index(chosen[index]), 0.0
        for plane in range(planes.n_cached[part]):
            named += planes.weight[part, plane]
        gains[part] = 0.0
        if only_with_unnamed_mass and named > 1 - 1e-9:
            continue
        _score_planes(part, state, planes, weight, scratch)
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

    A step touches only the members on which the two differ.
    """
    scores, varying, differing = scratch
    for index in range(len(chosen)):
        part = as_index(chosen[index])
        n_planes, gain, effort = planes.n_cached[part], 0.0, 0
        n_varying = _score_planes(part, state, planes, weight, scratch) if n_planes > 1 else 0
        for _step in range(most_steps if n_planes > 1 else 0):
            best, worst, highest = 0, 0, -np.inf
            for plane in range(n_planes):
                best = plane if scores[plane] < scores[best] else best
                usable = scores[plane] if planes.weight[part, plane] > 0 else -np.inf
                worst = plane if usable > highest else worst
                highest = usable if usable > highest else highest
            slope, n_differing, curvature = highest - scores[best], 0, 0.0
            if not slope * planes.weight[part, worst] > 0.01 * gain and planes.weight[part, worst] > 0.01:
                break
            if not slope > 0:
                break
            for position in range(n_varying):
                member = differing[n_differing] = varying[position]
                n_differing += planes.labels[member, best] != planes.labels[member, worst]
            for position in range(n_differing):
                curvature += 2 * weight * (1 - state.share[differing[position]])
            size = planes.weight[part, worst]
            size = slope / curvature if slope < curvature * size else size
            for position in range(n_differing):
                _shift(state, planes, differing[position], best, worst, size, weight, n_planes, scores)
            planes.weight[part, best] += size
            planes.weight[part, worst] -= size
            planes.last_used[part, best] = planes.last_used[part, worst] = now
            state.own_mean[part] += size * (planes.own_cost[part, best] - planes.own_cost[part, worst])
            gain += size * (slope - 0.5 * size * curvature)
            effort += 3 * n_varying + n_differing * (12 + n_planes) + 6 * n_planes + 50
        gains[part] = gain
        efforts[part] = (
            effort + n_varying * (15 + 2 * n_planes) + 2 * (state.start[part + 1] - state.start[part])
        )


@inline
def _shift(
    state: Iterate,
    planes: Planes,
    member: int,
    best: int,
    worst: int,
    size: float,
    weight: float,
    n_planes: int,
    scores: np.ndarray,
) -> None:
    rising, falling = planes.labels[member, best], planes.labels[member, worst]
    first, node, share = state.cost_start[member], state.node_start[member], state.share[member]
    state.marginals[np.uint64(first + rising)] += size
    state.marginals[np.uint64(first + falling)] -= size
    state.mean[np.uint64(node + rising)] += share * size
    state.mean[np.uint64(node + falling)] -= share * size
    change = weight * size * (1 - share)
    for plane in range(n_planes):
        label = planes.labels[member, plane]
        scores[plane] += change * (np.int32(label == rising) - np.int32(label == falling))


@inline
def _score_planes(part: int, state: Iterate, planes: Planes, weight: float, scratch: Scratch) -> int:
    """Each plane's cost, up to a constant. Lists the members that vary, and returns their number."""
    n_planes, n_varying = planes.n_cached[part], 0
    for plane in range(n_planes):
        scratch.scores[plane] = planes.own_cost[part, plane]
    for member in range(np.uint64(state.start[part]), np.uint64(state.start[part + 1])):
        scratch.varying[n_varying] = member
        n_varying += planes.varies[member]
    for position in range(n_varying):
        member = scratch.varying[position]
        first, node = np.uint64(state.cost_start[member]), np.uint64(state.node_start[member])
        for plane in range(n_planes):
            label = np.uint64(planes.labels[member, plane])
            deviation = state.marginals[first + label] - state.mean[node + label]
            scratch.scores[plane] += state.centre[first + label] + weight * deviation
    return n_varying


@lean_kernel
def move_centre(
    start: int, stop: int, centre: np.ndarray, costs: np.ndarray, previous: np.ndarray, momentum: float
) -> None:
    """Put the centre beyond ``costs``, away from the ``previous`` ones. Dead labels stay at ``inf``."""
    for at in range(np.uint64(start), np.uint64(stop)):
        cost = costs[at]
        centre[at] = cost + momentum * (cost - previous[at]) if cost < np.inf else cost
