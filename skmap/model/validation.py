"""Turns what users pass into fresh, plain arrays, or raises a ``ValueError`` that names the cause."""

from collections.abc import Callable, Iterator, Set, ValuesView
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skmap.kernels.arrays import starts_of

MAX_INDEX = np.iinfo(np.int32).max


def as_numbers(values: Any, name: str) -> np.ndarray:
    """``values`` as an array of booleans, integers or floats. It may share their memory."""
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
    count = as_integers(value, name)
    if count.ndim or not least <= count <= MAX_INDEX:
        raise ValueError(f"{name} must be one whole number from {least} to {MAX_INDEX}, got {value!r}")
    return int(count)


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
    if costs.size and not costs.min() > -np.inf:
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
    edges = as_integers(_listed(values), name)
    if edges.shape in ((0,), (2,)):
        edges = edges.reshape(-1, 2)
    if edges.ndim != 2 or edges.shape[1] != 2:
        raise ValueError(f"{name} must have shape (m, 2), got {edges.shape}")
    if edges.size and (edges.min() < 0 or edges.max() >= n_variables):
        at = np.argmax(((edges < 0) | (edges >= n_variables)).any(axis=1))
        raise ValueError(f"edge {at} is {tuple(edges[at].tolist())}, but {_numbering(n_variables)}")
    if (loops := edges[:, 0] == edges[:, 1]).any():
        at = np.argmax(loops)
        raise ValueError(f"edge {at} is {tuple(edges[at].tolist())}, a self-loop; its ends must differ")
    return edges.astype(np.int32)


def _listed(values: Any) -> Any:
    """NumPy takes a set, a dict's keys or ``zip(...)`` for a single object."""
    return list(values) if isinstance(values, Set | Iterator) else values


def is_ragged(values: Any) -> bool:
    """Whether ``values`` lists arrays that NumPy does not stack by itself."""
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


def as_cost_rows(values: Any, shapes: np.ndarray, name: str, owner: Callable[[int], str]) -> np.ndarray:
    """One array of costs for each row of ``shapes``, flattened and joined. ``owner`` names a row."""
    if is_ragged(values):
        rows = [as_floats(row, f"{name}[{index}]") for index, row in enumerate(values)]
        found = [row.shape for row in rows]
        wrong = [got != tuple(wanted) for got, wanted in zip(found, shapes.tolist(), strict=False)]
        _check_rows(len(rows), np.array(wrong), found.__getitem__, shapes, name, owner)
        flat = np.concatenate([row.ravel() for row in rows])
    else:
        stacked = as_floats(values, name)
        if stacked.size or len(shapes):
            if stacked.ndim != shapes.shape[1] + 1:
                wanted = (len(shapes), *shapes[:1].ravel().tolist())
                raise ValueError(f"{name} has shape {stacked.shape}, but {wanted} is needed")
            misfits = (shapes != stacked.shape[1:]).any(axis=1)
            _check_rows(len(stacked), misfits, lambda _: stacked.shape[1:], shapes, name, owner)
        flat = stacked.ravel()

    def describe(at: int) -> str:
        row = int(np.searchsorted(starts_of(shapes.prod(axis=1)), at, side="right")) - 1
        return f"a cost of {owner(row)}"

    check_costs(flat, describe)
    return flat


def _check_rows(
    n_rows: int,
    wrong: np.ndarray,
    shape_of: Callable[[int], tuple[int, ...]],
    shapes: np.ndarray,
    name: str,
    owner: Callable[[int], str],
) -> None:
    if n_rows != len(shapes):
        raise ValueError(f"{name} has {n_rows} entries along its first axis, but {len(shapes)} are needed")
    if wrong.any():
        row = int(np.argmax(wrong))
        wanted = tuple(shapes[row].tolist())
        raise ValueError(f"{name} for {owner(row)} has shape {shape_of(row)}, but its labels need {wanted}")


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
