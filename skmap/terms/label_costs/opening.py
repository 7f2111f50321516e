"""Prices the moves that open a label, close one, or do both, as in facility location.

Each member is taken to choose its best open label by some *scores*, whatever its neighbours do. Whitaker,
"A Fast Algorithm for the Greedy Interchange for Large-Scale Clustering and Median Location Problems".
"""

import numpy as np

from skmap.kernels.jit import lean_kernel


def move_changes(scores: np.ndarray, costs: np.ndarray, is_open: np.ndarray) -> np.ndarray:
    """What each move adds to the cost, by the rank of the open label to close, and the label to open.

    ``scores`` are finite, with a row per member. The last row and the last column stand for no label.
    """
    opened = np.flatnonzero(is_open)
    changes = np.zeros((len(opened) + 1, len(costs) + 1))
    _add_member_changes(scores, opened, changes)
    changes[:-1] += changes[-1] - costs[opened, None]
    changes[:, :-1] += np.where(is_open, np.inf, costs)
    changes[-1, -1] = np.inf
    return changes


def with_best_moves(scores: np.ndarray, costs: np.ndarray, is_open: np.ndarray, most_moves: int) -> int:
    """Make the best move in place for as long as it gains, up to a limit. Returns the number of pricings."""
    for n_pricings in range(1, most_moves + 1):
        changes = move_changes(scores, costs, is_open)
        rank, label = np.unravel_index(changes.argmin(), changes.shape)
        if not changes[rank, label] < 0:
            return n_pricings
        is_open[np.flatnonzero(is_open)[rank : rank + 1]] = False
        is_open[label : label + 1] = True
    return most_moves


@lean_kernel
def _add_member_changes(scores: np.ndarray, opened: np.ndarray, changes: np.ndarray) -> None:
    """The last row gets what opening gains, and each other row what closing its label then loses."""
    n_labels, gains = scores.shape[1], changes[-1]
    for member in range(len(scores)):
        row, nearest, best, second = scores[member], 0, np.inf, np.inf
        for rank in range(len(opened)):
            score = row[np.uint64(opened[rank])]
            nearest = rank if score < best else nearest
            best, second = min(score, best), min(second, max(score, best))
        losses = changes[nearest]
        for label in range(n_labels):
            excess = row[label] - best
            gains[label] += excess if excess < 0 else 0.0
            excess = excess if excess > 0 else 0.0
            losses[label] += excess if excess < second - best else second - best
        losses[n_labels] += second - best
