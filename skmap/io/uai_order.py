"""The orders in which programs write the conditional tables of a ``BAYES`` file."""

import numpy as np

from skmap.kernels.arrays import concatenated_ranges, starts_of

TABLE_ORDERS = ("standard", "pgmpy", "pyagrum")

_ROUNDING = 1e-4  # sums that are this close to 1 raise no suspicion
_COARSEST_ROUNDING = 0.15  # of probabilities that were written with one decimal


def reordered_scopes(arity: np.ndarray, variables: np.ndarray, table_order: str) -> np.ndarray:
    """The scopes in which the last variable changes fastest.

    pgmpy's tables run through the whole scope backwards, and pyAgrum's through the parents alone.
    """
    n_reversed = {"standard": 0 * arity, "pgmpy": arity, "pyagrum": arity - 1}[table_order]
    first, n_reversed = np.repeat(starts_of(arity)[:-1], arity), np.repeat(n_reversed, arity)
    place = np.arange(len(variables)) - first
    return variables[first + np.where(place < n_reversed, n_reversed - 1 - place, place)]


def table_in_pgmpy_order(n_states: np.ndarray, sizes: np.ndarray, probabilities: np.ndarray) -> int | None:
    """The table that shows best that the child changes slowest, if all tables agree with that.

    ``n_states`` counts the labels of each table's child. Tables that sum to 1 neither way prove nothing:
    files whose evidence was multiplied in have them.
    """
    n_rows = sizes // n_states
    first_row = starts_of(n_rows)[:-1]
    with np.errstate(over="ignore"):
        sums = np.add.reduceat(probabilities, starts_of(np.repeat(n_states, n_rows))[:-1])
    errors = np.maximum.reduceat(np.abs(sums - 1), first_row)
    if errors.max() <= _ROUNDING:
        return None
    place = concatenated_ranges(np.zeros_like(sizes), sizes)
    row = np.repeat(first_row, sizes) + place % np.repeat(n_rows, sizes)
    other_error = np.abs(np.bincount(row, probabilities) - 1).max()
    return int(np.argmax(errors)) if other_error <= min(errors.max() / 3, _COARSEST_ROUNDING) else None
