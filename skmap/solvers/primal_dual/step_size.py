"""Upper bounds on the largest eigenvalue of L Lᵀ, where L is the local polytope's constraint matrix.

Schmidt, Savchynskyy, Kappes and Schnörr, "Evaluation of a First-Order Primal-Dual Algorithm for MRF
Energy Minimization". On the simplex, L lacks the rows that make node marginals add up to 1.
"""

import math

import numpy as np

from skmap.model.packing import Packed

_POWER_ITERATIONS = 50


def eigenvalue_by_theorem(packed: Packed, on_simplex: bool) -> float:
    """Theorem 1, or equation 18 on the simplex. Both hold for pairwise models."""
    labels, degree = packed.most_labels, int(np.diff(packed.graph.node_start).max())
    if on_simplex:
        return degree + 2.0 * labels
    return 0.5 * (3 * labels + degree + math.sqrt(labels**2 + 6 * degree * labels + degree**2))


def eigenvalue_by_power_iteration(packed: Packed, on_simplex: bool) -> float:
    """For factors of any order.

    Up to signs L has no negative entry, and by symmetry the leading eigenvector has one value per slot
    and per node. Its largest growth in one multiplication bounds the eigenvalue from above (Collatz and
    Wielandt), so the step needs no margin.
    """
    graph, n_slots = packed.graph, packed.graph.scope_start[-1]
    variables, first = graph.slot_variable[:n_slots], graph.scope_start[:-1]
    counts = graph.n_labels[variables].astype(float)
    row_sizes = np.multiply.reduceat(counts, first)[graph.slot_factor] / counts
    vector, growth = np.ones(n_slots + packed.n_variables), 1.0
    for _ in range(_POWER_ITERATIONS):
        on_entries = np.add.reduceat(vector[:n_slots], first)
        on_labels = (
            np.bincount(variables, vector[:n_slots], packed.n_variables) + (not on_simplex) * vector[n_slots:]
        )
        on_slots = row_sizes * on_entries[graph.slot_factor] + on_labels[variables]
        image = np.concatenate([on_slots, (not on_simplex) * graph.n_labels * on_labels])
        growth = max(float((image / vector).max()), 1.0)
        vector = np.maximum(image / growth, 1e-200)
    return growth
