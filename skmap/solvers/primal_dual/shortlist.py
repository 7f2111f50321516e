"""Keeps the program to the labels that may carry mass, and prices the others.

A label's *slack* is the sum of what it costs, above the best kept label, at its node and in each of its
factors. Once that is spread evenly, a label with positive slack cannot lower the bound.
"""

import numpy as np

from skmap.kernels.graph import Graph
from skmap.kernels.indices import as_index
from skmap.kernels.jit import inline, lean_kernel
from skmap.kernels.messages import Workspace, gather_belief, slot_message
from skmap.model.packing import Packed

_LABELS_PER_VARIABLE = 3  # at first; a vertex of the relaxation seldom gives mass to more
# Above this share of the live labels, pricing costs more than it saves.
_MOST_KEPT = 0.6


def spread_slack(
    packed: Packed, unaries: np.ndarray, multipliers: np.ndarray, kept: np.ndarray
) -> np.ndarray:
    """Even out the multipliers of the labels that are not kept, in place, and return their slack."""
    slack = np.full(len(kept), np.inf)
    _spread_slack(packed.graph, unaries, multipliers, kept, packed.scale.ceiling, slack, packed.workspace())
    return slack


def is_worth_listing(packed: Packed) -> bool:
    n_live = np.count_nonzero(packed.graph.unaries < np.inf)
    return bool(_LABELS_PER_VARIABLE * packed.n_variables < _MOST_KEPT * n_live)


def first_shortlist(packed: Packed, slack: np.ndarray) -> np.ndarray:
    """Each variable's best label, and the labels with least slack overall."""
    graph = packed.graph
    best = slack == np.repeat(np.minimum.reduceat(slack, graph.label_start[:-1]), graph.n_labels)
    best[np.argsort(slack, kind="stable")[: _LABELS_PER_VARIABLE * packed.n_variables]] = True
    return _shortlist_or_all(packed, best)


def grown_shortlist(packed: Packed, kept: np.ndarray, slack: np.ndarray) -> np.ndarray:
    """Add the labels with negative slack."""
    return _shortlist_or_all(packed, kept | (slack < 0))


def _shortlist_or_all(packed: Packed, kept: np.ndarray) -> np.ndarray:
    live = packed.graph.unaries < np.inf
    return live if np.count_nonzero(kept) > _MOST_KEPT * np.count_nonzero(live) else kept & live


@lean_kernel
def _spread_slack(
    graph: Graph,
    unaries: np.ndarray,
    multipliers: np.ndarray,
    kept: np.ndarray,
    ceiling: float,
    slack: np.ndarray,
    workspace: Workspace,
) -> None:
    for variable in range(len(graph.n_labels)):
        first, stop = graph.label_start[variable], graph.label_start[variable + 1]
        own_unaries, own_kept = unaries[first:stop], kept[first:stop]
        slots = graph.node_slots[graph.node_start[variable] : graph.node_start[variable + 1]]
        for slot in slots:
            slot_message(graph, multipliers, as_index(slot), workspace)
            own = multipliers[graph.slot_start[slot] :]
            for label in range(stop - first):
                workspace.message[label] -= own[label]
            least = _reference(workspace.message, own_unaries, own_kept)
            for label in range(stop - first):
                if own_unaries[label] < np.inf and not own_kept[label]:
                    own[label] += min(workspace.message[label] - least, ceiling - own[label])
        gather_belief(graph, unaries, multipliers, variable, workspace.belief)
        least = _reference(workspace.belief, own_unaries, own_kept)
        for label in range(stop - first):
            if own_unaries[label] < np.inf and not own_kept[label]:
                slack[first + label] = min(workspace.belief[label] - least, ceiling)
                for slot in slots:
                    multipliers[graph.slot_start[slot] + label] -= slack[first + label] / (len(slots) + 1)


@inline
def _reference(costs: np.ndarray, unaries: np.ndarray, kept: np.ndarray) -> float:
    """The least finite cost of a kept label, or else of a live one, or else 0."""
    of_kept = of_live = np.inf
    for label in range(len(kept)):
        if unaries[label] < np.inf:
            of_live = min(of_live, costs[label])
            of_kept = min(of_kept, costs[label]) if kept[label] else of_kept
    return of_kept if of_kept < np.inf else of_live if of_live < np.inf else 0.0
