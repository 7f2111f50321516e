"""The optimizing projection for the entropy-smoothed relaxation.

Savchynskyy and Schmidt, "Getting Feasible Variable Estimates From Infeasible Ones", section 1.3.4.
"""

import math

import numpy as np
from scipy.special import entr, logsumexp

from skmap.kernels.graph import Graph
from skmap.relaxation.plain import along, tables_of
from skmap.relaxation.transport import SLACK

# Scaling converges slowly where a marginal is nearly 0, so it has a limit.
_MOST_SWEEPS, _SWEEPS_BETWEEN_TESTS = 2000, 5


def smoothed_energy(
    graph: Graph, marginals: np.ndarray, factor_smoothing: float, node_smoothing: np.ndarray
) -> float:
    """The expected cost less the weighted entropies, at the best joints that have these node marginals.

    The marginals lie on the simplex. The joints are always feasible; under very little smoothing they
    may fall short of the best.
    """
    used = marginals > 0
    entropies = np.add.reduceat(entr(marginals), graph.label_start[:-1])
    total = float((marginals[used] * graph.unaries[used]).sum() - (node_smoothing * entropies).sum())
    for slots, costs in tables_of(graph):
        starts = graph.label_start[graph.slot_variable[slots]]
        targets = [marginals[along(axis, first, costs)] for axis, first in enumerate(starts)]
        joints = _mended(_scaled(costs, targets, factor_smoothing), targets)
        carries = joints > SLACK
        total += float((joints[carries] * costs[carries]).sum() - factor_smoothing * entr(joints).sum())
    return total


def _other_axes(axis: int, joints: np.ndarray) -> tuple[int, ...]:
    return tuple(other for other in range(joints.ndim - 1) if other != axis)


def _marginal(joints: np.ndarray, axis: int) -> np.ndarray:
    return joints.sum(axis=_other_axes(axis, joints), keepdims=True)


def _scaled(costs: np.ndarray, targets: list[np.ndarray], smoothing: float) -> np.ndarray:
    """Sinkhorn's scaling, on logarithms, with the smoothing halved from the costs' range downwards."""
    finite = costs[costs < np.inf]
    n_halvings = math.ceil(math.log2(max(np.ptp(finite) / smoothing, 1.0))) if len(finite) else 0
    logs, joints = -costs / (smoothing * 2.0**n_halvings), np.empty(costs.shape)
    for _ in range(n_halvings):
        logs = 2 * _swept(logs, targets)
    unsettled = np.arange(costs.shape[-1])
    for _ in range(_MOST_SWEEPS // _SWEEPS_BETWEEN_TESTS):
        logs = _swept(logs, targets)
        joints[..., unsettled] = current = np.exp(logs)
        errors = [np.abs(_marginal(current, axis) - target) for axis, target in enumerate(targets)]
        is_open = sum(error.reshape(-1, len(unsettled)).sum(axis=0) for error in errors) > SLACK
        logs, targets, unsettled = logs[..., is_open], [t[..., is_open] for t in targets], unsettled[is_open]
        if not len(unsettled):
            break
    return joints


def _swept(logs: np.ndarray, targets: list[np.ndarray]) -> np.ndarray:
    for _ in range(_SWEEPS_BETWEEN_TESTS):
        for axis, target in enumerate(targets):
            reached = logsumexp(logs, axis=_other_axes(axis, logs), keepdims=True)
            with np.errstate(divide="ignore"):
                logs = logs + (np.log(target) - np.where(reached > -np.inf, reached, 0.0))
    return logs


def _mended(joints: np.ndarray, targets: list[np.ndarray]) -> np.ndarray:
    """Make the marginals exact: scale down what is too much, and add what is missing independently.

    Altschuler, Weed and Rigollet, "Near-linear time approximation algorithms for optimal transport via
    Sinkhorn iteration".
    """
    tiny = np.finfo(float).tiny
    for axis, target in enumerate(targets):
        joints = joints * np.minimum(target / np.maximum(_marginal(joints, axis), tiny), 1.0)
    missing = [np.maximum(target - _marginal(joints, axis), 0.0) for axis, target in enumerate(targets)]
    addition = missing[0]
    for axis in range(1, len(targets)):
        addition = addition * (missing[axis] / np.maximum(missing[axis].sum(axis=axis, keepdims=True), tiny))
    return joints + addition
