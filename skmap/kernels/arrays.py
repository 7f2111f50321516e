"""Helpers for ragged arrays, which are stored flat with the start of each row."""

import numpy as np

from skmap.kernels.jit import lean_kernel


def starts_of(sizes: np.ndarray, dtype: type = np.int64) -> np.ndarray:
    """Where each row starts, followed by the total size."""
    starts: np.ndarray = np.zeros(len(sizes) + 1, dtype)
    sizes.cumsum(out=starts[1:], dtype=dtype)
    return starts


def concatenated_ranges(starts: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """``range(start, start + size)`` for each row, joined."""
    offsets = starts_of(sizes)
    return np.repeat(starts - offsets[:-1], sizes) + np.arange(offsets[-1])


def filled(length: int, values: float | np.ndarray, dtype: type) -> np.ndarray:
    """``np.full`` in half the time, which building a small model notices."""
    array: np.ndarray = np.empty(length, dtype)
    array[:] = values
    return array


def repeated(length: int, value: int, dtype: type) -> np.ndarray:
    """Like `filled`, but a long one takes no memory, and cannot be written to."""
    return np.broadcast_to(dtype(value), length) if length > 2**16 else filled(length, value, dtype)


def is_constant(array: np.ndarray) -> bool:
    """Whether all entries of a flat array of integers are equal."""
    if len(array) > 4096:
        return bool(array.min() == array.max())
    content = array.tobytes()
    return content[array.itemsize :] == content[: -array.itemsize]


def plain(array: np.ndarray, dtype: type) -> np.ndarray:
    """``array`` in the one layout that kernels are compiled for; a copy only if it has to be."""
    array = np.asarray(array, dtype, order="C")
    return array if array.flags.behaved else array.copy()


def group_by(keys: np.ndarray, n_keys: int) -> tuple[np.ndarray, np.ndarray]:
    """A stable counting sort: key ``k`` stands at the positions ``order[start[k] : start[k + 1]]``."""
    start, order = np.zeros(n_keys + 2, np.int32), np.empty(len(keys), np.int32)
    _counting_sort(plain(keys, np.int32), start, order)
    return start[:-1], order


@lean_kernel
def _counting_sort(keys: np.ndarray, start: np.ndarray, order: np.ndarray) -> None:
    for position in range(len(keys)):
        start[keys[position] + 2] += 1
    for key in range(2, len(start)):
        start[key] += start[key - 1]
    for position in range(len(keys)):
        order[start[keys[position] + 1]] = position
        start[keys[position] + 1] += 1
