"""One pass of sequential sum-product message passing, in place on the multipliers."""

from typing import NamedTuple

import numpy as np

from skmap.kernels.exponentials import decay, lane_sum
from skmap.kernels.graph import Graph
from skmap.kernels.jit import inline, lean_kernel
from skmap.kernels.messages import Workspace, gather_belief, least
from skmap.kernels.soft_messages import as_index, soft_slot_message
from skmap.kernels.vectors import DOUBLES, WIDTH, load, load_first, minimum, splat, store_first


class SweepPlan(NamedTuple):
    variables: np.ndarray  # int32, in the order of a forward pass
    n_trees: np.ndarray  # float64, per variable: how many trees share it
    leads_on: np.ndarray  # bool, by direction and slot: the factor has a variable still to be visited
    ceiling: float


@lean_kernel
def sweep_softly(
    start: int,
    stop: int,
    backward: int,
    graph: Graph,
    plan: SweepPlan,
    temperature: float,
    unaries: np.ndarray,
    multipliers: np.ndarray,
    beliefs: np.ndarray,
    workspace: Workspace,
) -> float:
    """Visit a range of positions, and return their part of the sum of all trees' soft minima.

    A variable receives from the factors behind it, and sends one tree's share to each factor ahead.
    ``beliefs`` gets that share, less its minimum.
    """
    value = 0.0
    for step in range(stop - start):
        variable = as_index(plan.variables[stop - 1 - step if backward else start + step])
        count, first = as_index(graph.n_labels[variable]), graph.label_start[variable]
        for at in range(graph.node_start[variable], graph.node_start[variable + 1]):
            slot = as_index(graph.node_slots[at])
            if plan.leads_on[1 - backward, slot]:
                soft_slot_message(graph, multipliers, slot, temperature, workspace)
                low = _receive(workspace.message, count, plan.ceiling, multipliers, graph.slot_start[slot])
                value += 0.0 if plan.leads_on[backward, slot] else low
        low, n_ending = gather_belief(graph, unaries, multipliers, variable, workspace.belief), 0.0
        for offset in range(0, count, WIDTH):
            excess = load(workspace.belief, offset, DOUBLES) - splat(low, DOUBLES)
            share = minimum(excess, splat(plan.ceiling, DOUBLES)) * splat(1 / plan.n_trees[variable], DOUBLES)
            store_first(beliefs, first + offset, count - offset, share)
            n_ending = plan.n_trees[variable]
            for at in range(graph.node_start[variable], graph.node_start[variable + 1]):
                slot = as_index(graph.node_slots[at])
                if plan.leads_on[backward, slot]:
                    target = graph.slot_start[slot] + offset
                    old = load_first(multipliers, target, count - offset, 0.0, DOUBLES)
                    store_first(multipliers, target, count - offset, old - share)
                    n_ending -= 1
        value += low
        if backward and n_ending > 0 and temperature > 0:
            value -= n_ending * temperature * np.log(_total_weight(beliefs, first, count, temperature))
    return value


@inline
def _receive(message: np.ndarray, count: int, ceiling: float, multipliers: np.ndarray, at: int) -> float:
    """Store the message's excess over its minimum, and return that minimum."""
    low = least(message, as_index(0), count)
    for offset in range(0, count, WIDTH):
        excess = load(message, offset, DOUBLES) - splat(low, DOUBLES)
        store_first(multipliers, at + offset, count - offset, minimum(excess, splat(ceiling, DOUBLES)))
    return low


@inline
def _total_weight(beliefs: np.ndarray, first: int, count: int, temperature: float) -> float:
    total = splat(0.0, DOUBLES)
    for offset in range(0, count, WIDTH):
        excess = load_first(beliefs, first + offset, count - offset, np.inf, DOUBLES)
        total = total + decay(excess * splat(1 / temperature, DOUBLES))
    return lane_sum(total)


@lean_kernel
def write_marginals(
    start: int,
    stop: int,
    label_start: np.ndarray,
    unaries: np.ndarray,
    beliefs: np.ndarray,
    temperature: float,
    marginals: np.ndarray,
) -> None:
    """Turn the beliefs of a range of variables into probabilities."""
    coldness, zero = splat(1 / temperature, DOUBLES), splat(0.0, DOUBLES)
    for variable in range(start, stop):
        first, end, total = label_start[variable], label_start[variable + 1], zero
        for at in range(first, end, WIDTH):
            # NaN, and so weight 0, for a dead label: its belief is only as high as the ceiling.
            dead = zero * load_first(unaries, at, end - at, np.inf, DOUBLES)
            weights = decay(load_first(beliefs, at, end - at, 0.0, DOUBLES) * coldness + dead)
            store_first(marginals, at, end - at, weights)
            total = total + weights
        scale = splat(1 / lane_sum(total), DOUBLES)
        for at in range(first, end, WIDTH):
            store_first(marginals, at, end - at, load_first(marginals, at, end - at, 0.0, DOUBLES) * scale)
