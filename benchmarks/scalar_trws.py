"""The baseline: TRW-S in plain loops, in float64, on one thread, in the order of the variables.

Kolmogorov, "Convergent Tree-Reweighted Message Passing for Energy Minimization", 2006.
"""

import time

import numpy as np
from numba import njit


def run(problem, n_iter):
    """The seconds and the lower bound after each iteration. Setting up is not timed."""
    n_variables, n_labels = problem.unaries.shape
    upward, downward = (_edges_by_end(ends, n_variables) for ends in problem.edges.T)
    if problem.tables is None:
        weights, tables = problem.weights, np.empty((0, n_labels, n_labels))
    else:
        weights, tables = np.empty(0), problem.tables
    transposed = np.ascontiguousarray(tables.transpose(0, 2, 1))
    messages = np.full((len(problem.edges), n_labels), 0.0)
    state = problem.unaries, messages, weights, float(problem.truncation)
    nodes = np.arange(n_variables)
    reversed_nodes = nodes[::-1].copy()
    _sweep(nodes[:0], *downward, *upward, tables, *state)  # compiles
    rows, start = [], time.perf_counter()
    for _ in range(n_iter):
        _sweep(nodes, *downward, *upward, tables, *state)
        bound = _sweep(reversed_nodes, *upward, *downward, transposed, *state)
        rows.append((time.perf_counter() - start, bound))
    return np.transpose(rows)


def _edges_by_end(ends, n_variables):
    order = np.argsort(ends, kind="stable")
    return np.searchsorted(ends[order], np.arange(n_variables + 1)), order


@njit(cache=True)
def _sweep(nodes, behind_start, behind, ahead_start, ahead, tables, unaries, messages, weights, truncation):
    """Each edge holds one message, which points at the end that is visited next."""
    n_labels, bound = unaries.shape[1], 0.0
    belief, offer = np.empty(n_labels), np.empty(n_labels)
    for node in nodes:
        for label in range(n_labels):
            belief[label] = unaries[node, label]
        for at in range(behind_start[node], behind_start[node + 1]):
            _add_message(belief, messages, behind[at])
        for at in range(ahead_start[node], ahead_start[node + 1]):
            _add_message(belief, messages, ahead[at])
        bound += _normalise(belief)
        n_behind = behind_start[node + 1] - behind_start[node]
        share = 1 / max(n_behind, ahead_start[node + 1] - ahead_start[node], 1)
        for at in range(ahead_start[node], ahead_start[node + 1]):
            edge = ahead[at]
            for label in range(n_labels):
                offer[label] = share * belief[label] - messages[edge, label]
            if len(tables):
                bound += _send_through_table(offer, tables, messages, edge)
            else:
                bound += _send_through_distance(offer, weights[edge], truncation, messages, edge)
    return bound


_helper = njit(forceinline=True, _nrt=False)  # counting references would slow the baseline down


@_helper
def _add_message(belief, messages, edge):
    for label in range(len(belief)):
        belief[label] += messages[edge, label]


@_helper
def _least(costs):
    least = costs[0]
    for label in range(1, len(costs)):
        least = min(least, costs[label])
    return least


@_helper
def _normalise(costs):
    least = _least(costs)
    for label in range(len(costs)):
        costs[label] -= least
    return least


@_helper
def _send_through_table(offer, tables, messages, edge):
    message = messages[edge]
    for column in range(len(offer)):
        message[column] = offer[0] + tables[edge, 0, column]
    for row in range(1, len(offer)):
        offered = offer[row]
        for column in range(len(offer)):
            message[column] = min(message[column], offered + tables[edge, row, column])
    return _normalise(message)


@_helper
def _send_through_distance(offer, weight, truncation, messages, edge):
    least = _least(offer)
    if truncation > 1:
        for label in range(1, len(offer)):
            offer[label] = min(offer[label], offer[label - 1] + weight)
        for label in range(len(offer) - 2, -1, -1):
            offer[label] = min(offer[label], offer[label + 1] + weight)
    for label in range(len(offer)):
        messages[edge, label] = min(offer[label] - least, weight * truncation)
    return least
