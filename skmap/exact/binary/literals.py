"""A binary model's literals: node ``2 v`` stands for variable ``v``, and ``2 v + 1`` for its negation."""

import numpy as np

from skmap.exact.binary.edges import UNLIKE
from skmap.kernels.union_find import components


def literal_ends(ends: np.ndarray, wants: np.ndarray | None) -> np.ndarray:
    """Each edge between the literals that it wants alike; then each again, between their negations."""
    doubled = 2 * ends
    if wants is not None:
        doubled[1::2] += wants == UNLIKE
    return np.concatenate([doubled, doubled ^ 1])


def flips_for(ends: np.ndarray, wants: np.ndarray, n_variables: int) -> np.ndarray | None:
    """The variables whose labels to swap so that no edge wants unlike ones; None if no choice does that."""
    pairs = literal_ends(ends, wants).reshape(-1, 2)
    component = components(pairs if wants.all() else pairs[np.tile(wants != 0, 2)], 2 * n_variables)
    return None if (component[::2] == component[1::2]).any() else component[::2] > component[1::2]
