"""Node marginals on the simplex, and the labels that they use."""

from typing import NamedTuple

import numpy as np

from skmap.kernels.graph import Graph
from skmap.kernels.indices import as_index
from skmap.kernels.jit import inline, lean_kernel
from skmap.kernels.threads import Threads
from skmap.relaxation.transport import SLACK, Coupling


class Supports(NamedTuple):
    """Variable ``v`` has mass on the ``size[v]`` labels listed from ``labels[label_start[v]]`` on."""

    marginals: np.ndarray
    size: np.ndarray
    labels: np.ndarray
    unary_costs: np.ndarray  # per variable; inf if all its labels are dead


def project_nodes(graph: Graph, node_marginals: np.ndarray, threads: Threads) -> Supports:
    """The nearest distribution over each variable's live labels."""
    n_variables, n_labels = len(graph.n_labels), len(graph.unaries)
    if node_marginals.shape != (n_labels,) or not np.isfinite(node_marginals.sum()):
        raise FloatingPointError("the marginals are not finite, or do not fit the model")
    supports = Supports(
        np.array(node_marginals, np.float64),
        np.empty(n_variables, np.int32),
        np.zeros(n_labels, np.int32),
        np.empty(n_variables),
    )
    threads.split(_project_nodes, n_variables, 20 * n_labels, graph.label_start, graph.unaries, supports)
    return supports


@inline
def project_to_simplex(values: np.ndarray, start: int, stop: int) -> None:
    """Michelot's method, in place on ``values[start:stop]``. Labels at ``-inf`` get no mass."""
    peak = -np.inf
    for at in range(start, stop):
        peak = max(peak, values[at])
    # Measured from the peak, the threshold lies in [-1, 0), however large the values are.
    threshold, n_before = -1.0, stop - start + 1
    while True:
        total, n_above = 0.0, 0
        for at in range(start, stop):
            if values[at] - peak > threshold:
                total += values[at] - peak
                n_above += 1
        if n_above >= n_before or n_above == 0:
            break
        threshold, n_before = (total - 1.0) / n_above, n_above
    for at in range(start, stop):
        values[at] = values[at] - peak - threshold if values[at] - peak > threshold else 0.0


@lean_kernel
def _project_nodes(
    start: int, stop: int, label_start: np.ndarray, unaries: np.ndarray, supports: Supports
) -> None:
    marginals = supports.marginals
    for variable in range(start, stop):
        first, last = label_start[variable], label_start[variable + 1]
        for at in range(first, last):
            if unaries[at] == np.inf:
                marginals[at] = -np.inf
        project_to_simplex(marginals, first, last)
        size, total, cost = 0, 0.0, 0.0
        for at in range(first, last):
            if marginals[at] > SLACK:
                supports.labels[first + size] = at - first
                size += 1
                total += marginals[at]
            else:
                marginals[at] = 0.0
        for position in range(first, first + size):
            at = first + supports.labels[position]
            marginals[at] /= total
            cost += marginals[at] * unaries[at]
        supports.size[variable], supports.unary_costs[variable] = size, cost if size else np.inf


@inline
def gather_masses(graph: Graph, supports: Supports, variables: np.ndarray, problem: Coupling) -> int:
    """Make an axis of each fractional variable; return their number."""
    n_axes = n_rows = as_index(0)
    for variable in variables:
        size, first = supports.size[variable], graph.label_start[variable]
        if size > 1:
            problem.shape[n_axes] = size
            n_axes += 1
            for position in range(first, first + size):
                problem.mass[n_rows] = supports.marginals[first + supports.labels[position]]
                n_rows += 1
    return n_axes


@inline
def tabulate_sums(
    graph: Graph, supports: Supports, variables: np.ndarray, as_index: bool, sums: np.ndarray
) -> int:
    """For each combination of used labels in C order, their sum, or their index in the full table."""
    sums[0], count = 0, 1
    for variable in variables:
        size, first = supports.size[variable], graph.label_start[variable]
        radix = graph.n_labels[variable] if as_index else 1
        for entry in range(count - 1, -1, -1):
            before = sums[entry] * radix
            for position in range(size):
                sums[entry * size + position] = before + supports.labels[first + position]
        count *= size
    return count
