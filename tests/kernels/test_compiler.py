"""The quick way through numba's compiler, against Python itself, on what it does in a way of its own."""

from typing import NamedTuple

import numba
import numpy as np
import pytest

from skmap.kernels.cache import is_known_numba
from skmap.kernels.interpreter import _interpreted
from skmap.kernels.jit import inline, kernel, lean_kernel


class Pair(NamedTuple):
    left: np.ndarray
    right: np.ndarray


class Bundle(NamedTuple):
    flags: np.ndarray
    is_doubled: bool
    pair: Pair
    shift: np.int32
    table: np.ndarray


@inline
def picked(bundle, index):
    return bundle.pair.left[index] + bundle[2].right[np.uint8(1)] * 2**bundle.shift


@inline
def item(values, index):
    return values[index]


@lean_kernel
def row_sum(bundle, row):
    total = 0.0
    for column in range(-1, -bundle.table.shape[1] - 1, -1):
        total += bundle.table[row, np.int32(column)]
    return total


@lean_kernel
def mix(bundle, strided, out, start=1):
    for index in range(start, len(out)):
        if bundle.flags[index - 2]:
            carried = picked(bundle, -index)  # assigned once, but read in later turns
        if index > 1:
            out[index] = carried * (2 if bundle.is_doubled else 1) + strided[index] + row_sum(bundle, -1)
        bundle.table[index % 2, -1] -= 7 // index
        bundle.flags[index] = not bundle.flags[index]
    return item((1, 2.5), 1), out[-1], len(bundle.table[0])


@kernel
def row_sums(bundle):
    sums = np.empty(len(bundle.table))
    for row in range(len(sums)):
        sums[row] = row_sum(bundle, row)
    return sums


@lean_kernel
def checked(value):
    if value < 0:
        raise ValueError("negative")
    return value


def arguments():
    rng = np.random.default_rng(0)
    flags = np.array([False, True, False, True, True, True])
    bundle = Bundle(flags, True, Pair(*rng.random((2, 6))), np.int32(3), rng.integers(9, size=(2, 3)))
    return bundle, rng.random(12)[::2], np.zeros(6, np.float32)


def test_a_kernel_computes_what_python_does():
    ours, pythons = arguments(), arguments()
    assert mix(*ours) == _interpreted(mix)(*pythons, 1)
    np.testing.assert_equal(ours, pythons)


def test_a_kernel_may_be_called_from_python_and_from_another():
    bundle = arguments()[0]
    sums = bundle.table.sum(axis=1)
    assert row_sum(bundle, 1) == sums[1]
    assert np.array_equal(row_sums(bundle), sums)


def test_errors_reach_python():
    assert checked(2) == 2
    with pytest.raises(ValueError, match="negative"):
        checked(-2)
    with pytest.raises(numba.TypingError):
        checked("two")


def test_a_lean_kernel_cannot_return_a_view():
    with pytest.raises(numba.NumbaError, match="array"):
        lean_kernel(lambda values: values[1:])(np.zeros(3))


@pytest.mark.skipif(not is_known_numba(), reason="numba's own compiler has a variant for each constant")
def test_constants_make_no_variants_of_a_helper():
    @inline
    def twice(value):
        return 2 * value

    @lean_kernel
    def total(value):
        return twice(1) + twice(2) + twice(value)

    assert total(4) == 14
    assert len(twice.signatures) <= 1
