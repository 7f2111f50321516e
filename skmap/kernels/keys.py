"""Pairs of nodes as int64 keys, and the numbering of keys by hashing."""

import numpy as np

from skmap.kernels.jit import inline, lean_kernel


def pair_keys(pairs: np.ndarray) -> np.ndarray:
    """One int64 for each unordered pair of nodes."""
    first, second = pairs[..., 0].astype(np.int64), pairs[..., 1].astype(np.int64)
    return np.minimum(first, second) << 32 | np.maximum(first, second)


def pairs_of(keys: np.ndarray) -> np.ndarray:
    """The inverse of `pair_keys`, with the lower node first."""
    return np.column_stack([keys >> 32, keys & 0xFFFFFFFF]).astype(np.int32)


def number_keys(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Number distinct int64 keys as they first appear: each key's number, and each number's first place."""
    number, first = np.empty((2, len(keys)), np.int32)
    count = _number_by_hashing(keys, np.full(2 << len(keys).bit_length(), -1, np.int32), number, first)
    return number, first[:count]


@inline
def bucket_of(key: int | np.int64, n_buckets: int) -> np.int64:
    """Multiplicative hashing, for a number of buckets that is a power of two."""
    return np.int64((np.uint64(key) * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(32)) & (n_buckets - 1)


@lean_kernel
def _number_by_hashing(keys: np.ndarray, buckets: np.ndarray, number: np.ndarray, first: np.ndarray) -> int:
    count = 0
    for at in range(len(keys)):
        bucket = bucket_of(keys[at], len(buckets))
        while buckets[bucket] >= 0 and keys[buckets[bucket]] != keys[at]:
            bucket = (bucket + 1) & (len(buckets) - 1)
        if buckets[bucket] < 0:
            buckets[bucket], first[count], number[at] = at, at, count
            count += 1
        else:
            number[at] = number[buckets[bucket]]
    return count
