"""Turns what users pass into fresh, plain arrays, or raises a ``ValueError`` that names the cause."""

import itertools
from collections.abc import Callable, Iterator, Set, ValuesView
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from skmap.kernels.arrays import filled, starts_of

MAX_INDEX = np.iinfo(np.int32).max


def as_numbers(values: Any, name: str) -> np.ndarray:
    """``values`` as an array of booleans, integers or floats. It may share their memory."""
    if type(values) is np.ndarray and values.dtype.kind in "biuf":
        return values
    if hasattr(values, "toarray"):
        values = values.toarray()
    elif isinstance(values, ValuesView):
        values = list(values)
    elif isinstance(values, Iterator):
        raise ValueError(f"{name} is an iterator; pass list(...) of it")
    if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
        raise ValueError(f"{name} has masked entries; fill them first (a cost of inf forbids)")
    try:
        array = np.asarray(values)
        if array.dtype == object and not any(isinstance(item, str | bytes) for item in array.flat):
            array = array.astype(np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{name} must be a rectangular array of numbers: {error}") from None
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{name} must hold real numbers, not {array.dtype}")
    return array


def as_floats(values: Any, name: str) -> np.ndarray:
    """A float64 copy in C order."""
    return np.array(as_numbers(values, name), dtype=np.float64, order="C")


def as_integers(values: Any, name: str) -> np.ndarray:
    """An int64 copy in C order. Floats pass if they are whole."""
    array = as_numbers(values, name)
    if array.dtype.kind == "f" or array.dtype == np.uint64:
        wide = array.astype(np.float64)
        if not (whole := (wide == np.floor(wide)) & (np.abs(wide) < 2.0**62)).all():
            raise ValueError(
                f"{name} must hold whole numbers, but {_entry(name, ~whole)} is {array[~whole][0]}"
            )
    return np.array(array, dtype=np.int64, order="C")


def as_count(value: Any, name: str, least: int = 0) -> int:
    if type(value) is int and least <= value <= MAX_INDEX:
        return value
    count = as_integers(value, name)
    if count.ndim or not least <= count <= MAX_INDEX:
        raise ValueError(f"{name} must be one whole number from {least} to {MAX_INDEX}, got {value!r}")
    return int(count)


def as_label_counts(n_labels: Any, n_variables: Any) -> np.ndarray:
    """An int32 count for each variable."""
    counts = n_labels if type(n_labels) is int else as_integers(n_labels, "n_labels")
    if n_variables is not None:
        n_variables = as_count(n_variables, "n_variables")
    if isinstance(counts, int) or counts.ndim == 0:
        if n_variables is None:
            raise ValueError("give n_variables too, or n_labels as a list with a count per variable")
        return filled(n_variables, as_count(n_labels, "n_labels", least=1), np.int32)
    if counts.ndim != 1 or n_variables not in (None, len(counts)):
        raise ValueError(f"n_labels has shape {counts.shape}; give one count, or one per variable")
    if (wrong := (counts < 1) | (counts > MAX_INDEX)).any():
        raise ValueError(
            f"variable {np.argmax(wrong)} has {counts[wrong][0]} labels; "
            f"it needs at least 1, and at most {MAX_INDEX}"
        )
    return counts.astype(np.int32)


def as_costs(values: Any, name: str) -> np.ndarray:
    """A float64 copy that is free of NaN and ``-inf``."""
    costs = as_floats(values, name)
    check_costs(costs, lambda at: _entry_at(name, at, costs.shape))
    return costs


def as_finite(values: Any, name: str) -> np.ndarray:
    """A float64 copy that is free of NaN and infinities."""
    array = as_floats(values, name)
    if not (finite := np.isfinite(array)).all():
        raise ValueError(f"{_entry(name, ~finite)} is {array[~finite][0]}, but must be finite")
    return array


def check_costs(costs: np.ndarray, describe: Callable[[int], str]) -> None:
    """Refuse NaN and ``-inf``. ``describe`` names the entry at a flat position."""
    if costs.size and not np.minimum.reduce(costs, axis=None) > -np.inf:
        at = int(np.argmin(costs > -np.inf))
        value = "NaN" if np.isnan(costs.flat[at]) else "-inf"
        raise ValueError(f"{describe(at)} is {value}; a cost is a finite number, or inf to forbid")


def as_variables(values: Any, n_variables: int, name: str) -> np.ndarray:
    """A flat int32 list of variables."""
    values = sorted(values) if isinstance(values, set | frozenset) else _listed(values)
    if as_numbers(values, name).dtype == bool:
        raise ValueError(f"{name} must hold variable numbers, not a mask; use np.flatnonzero")
    variables = np.atleast_1d(as_integers(values, name))
    if variables.ndim != 1:
        raise ValueError(f"{name} must be a flat list of variables, got shape {variables.shape}")
    if (outside := (variables < 0) | (variables >= n_variables)).any():
        raise ValueError(f"{_entry(name, outside)} is {variables[outside][0]}, but {_numbering(n_variables)}")
    return variables.astype(np.int32)


def as_scope(values: Any, n_variables: int, name: str) -> np.ndarray:
    """Like `as_variables`, with no variable twice."""
    scope = as_variables(values, n_variables, name)
    if len(set(scope.tolist())) < len(scope):
        raise ValueError(f"variable {np.argmax(np.bincount(scope) > 1)} appears twice in {name}")
    return scope


def as_edges(values: Any, n_variables: int, name: str = "edges") -> np.ndarray:
    """An int32 array of shape (m, 2), in range and without self-loops."""
    edges = as_numbers(_listed(values), name)
    if edges.dtype.kind != "i":
        edges = as_integers(edges, name)
    if edges.shape in ((0,), (2,)):
        edges = edges.reshape(-1, 2)
    if edges.ndim != 2 or edges.shape[1] != 2:
        raise ValueError(f"{name} must have shape (m, 2), got {edges.shape}")
    if edges.size and (edges.min() < 0 or edges.max() >= n_variables):
        at = np.argmax(((edges < 0) | (edges >= n_variables)).any(axis=1))
        raise ValueError(f"edge {at} is {tuple(edges[at].tolist())}, but {_numbering(n_variables)}")
    edges = edges.astype(np.int32, order="C")
    if np.count_nonzero(loops := edges[:, 0] == edges[:, 1]):
        at = np.argmax(loops)
        raise ValueError(f"edge {at} is {tuple(edges[at].tolist())}, a self-loop; its ends must differ")
    return edges


def _listed(values: Any) -> Any:
    """NumPy takes a set, a dict's keys or ``zip(...)`` for a single object."""
    return list(values) if type(values) is not np.ndarray and isinstance(values, Set | Iterator) else values


def is_ragged(values: Any) -> bool:
    """Whether ``values`` lists arrays that NumPy does not stack by itself."""
    if type(values) is np.ndarray and values.ndim > 1:
        return False
    if getattr(values, "dtype", None) == "O" and np.ndim(values) == 1:
        return len(values) > 0 and hasattr(next(iter(values)), "__len__")
    if not isinstance(values, list | tuple) or not values:
        return False
    try:
        # Stacking would hide a sparse or masked array from `as_numbers`.
        is_special = any(hasattr(row, "toarray") or isinstance(row, np.ma.MaskedArray) for row in values)
        return is_special or len({np.shape(row) for row in values}) > 1
    except ValueError:
        return True


def as_cost_rows(
    values: Any, n_rows: int, shapes: np.ndarray, name: str, owner: Callable[[int], str]
) -> np.ndarray:
    """An array of costs for each row, flattened and joined. ``owner`` names a row.

    ``shapes`` has the shape of each row, or one for all.
    """

    def refuse(row: int, found: tuple[int, ...]) -> NoReturn:
        wanted = tuple(shapes[row % len(shapes)].tolist())
        raise ValueError(f"{name} for {owner(row)} has shape {found}, but its labels need {wanted}")

    if is_ragged(values):
        rows = [as_floats(row, f"{name}[{index}]") for index, row in enumerate(values)]
        _check_row_count(len(rows), n_rows, name)
        for index, (row, shape) in enumerate(zip(rows, itertools.cycle(shapes.tolist()))):
            if row.shape != tuple(shape):
                refuse(index, row.shape)
        flat = np.concatenate([row.ravel() for row in rows])
    else:
        stacked = as_floats(values, name)
        if stacked.size or n_rows:
            if stacked.ndim != shapes.shape[1] + 1:
                wanted = (n_rows, *shapes[:1].ravel().tolist())
                raise ValueError(f"{name} has shape {stacked.shape}, but {wanted} is needed")
            _check_row_count(len(stacked), n_rows, name)
            if (misfit := first_misfit(shapes, stacked.shape[1:])) is not None:
                refuse(misfit, stacked.shape[1:])
        flat = stacked.ravel()

    def describe(at: int) -> str:
        starts = starts_of(np.broadcast_to(shapes.prod(axis=1), n_rows))
        return f"a cost of {owner(int(np.searchsorted(starts, at, side='right')) - 1)}"

    check_costs(flat, describe)
    return flat


def first_misfit(shapes: np.ndarray, shape: tuple[int, ...]) -> int | None:
    """The first row of ``shapes`` that is not ``shape``, if there is one."""
    if len(shapes) == 1:
        return None if tuple(shapes[0].tolist()) == shape else 0
    differs = (shapes != shape).ravel()
    return int(differs.argmax()) // len(shape) if differs.any() else None


def _check_row_count(found: int, wanted: int, name: str) -> None:
    if found != wanted:
        raise ValueError(f"{name} has {found} entries along its first axis, but {wanted} are needed")


def costs_from_probabilities(probabilities: ArrayLike) -> np.ndarray:
    """Turn probabilities, which are maximised, into costs, which are minimised.

    Parameters
    ----------
    probabilities : array-like of any shape
        Finite and not negative. They need not add up to 1.

    Returns
    -------
    ndarray
        ``-log(probabilities)`` in float64. Probability 0 becomes ``inf``, which forbids.
    """
    weights = as_finite(probabilities, "probabilities")
    if (negative := weights < 0).any():
        raise ValueError(f"{_entry('probabilities', negative)} is negative; are these costs or logarithms?")
    with np.errstate(divide="ignore"):
        return 0.0 - np.log(weights)


def _numbering(n_variables: int) -> str:
    return f"variables are numbered from 0 to {n_variables - 1}" if n_variables else "there are no variables"


def _entry(name: str, mask: np.ndarray) -> str:
    return _entry_at(name, int(np.argmax(mask)), np.shape(mask))


def _entry_at(name: str, at: int, shape: tuple[int, ...]) -> str:
    return f"{name}[{', '.join(map(str, np.unravel_index(at, shape)))}]" if shape else name
