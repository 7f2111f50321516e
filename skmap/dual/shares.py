"""How much of its cost a variable sends along each factor."""

import numpy as np

from skmap.model.packing import Packed


def sweep_shares(
    packed: Packed,
    n_earlier: np.ndarray,
    n_later: np.ndarray,
    feeds_terms: bool = True,
    dtype: type = np.float64,
) -> np.ndarray:
    """SRMP's weights by position in the order: a row for forward sweeps and one for backward sweeps.

    The counts are those of each variable's factors that have an earlier, and a later, variable.
    """
    ordering, graph = packed.ordering, packed.graph
    ways: np.ndarray = np.maximum(n_earlier, n_later)
    if packed.terms and feeds_terms:
        # One share stays behind for each global term.
        in_terms = np.bincount(graph.slot_variable[graph.scope_start[-1] :], minlength=packed.n_variables)
        ways = ways + in_terms[ordering.variables]
    shares: np.ndarray = np.empty((2, packed.n_variables), dtype)
    shares[:] = 1 / np.maximum(ways.astype(dtype), 1)
    # Hanging trees do dynamic programming: everything goes towards the root.
    shares[0, ordering.n_core :] = 0.0
    shares[1, ordering.n_core :] = 1.0
    return shares
