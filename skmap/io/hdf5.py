"""Reads flat arrays out of an HDF5 file, within the limit on bytes and without leaving the file."""

import zlib
from typing import Any

import numpy as np

from skmap.io.limits import Limits
from skmap.model.validation import as_integers

_DEFLATE, _SHUFFLE, _CHECKSUM, _SZIP, _N_BIT, _SCALE_OFFSET, _LZF = 1, 2, 3, 4, 5, 6, 32000
_COMPRESSORS = (_DEFLATE, _SZIP, _LZF)
_GREATEST_RATIO = {_DEFLATE: 1032, _LZF: 88}  # of a chunk's unpacked size to its stored one
_FILTER_OVERHEAD = 64  # bytes that the filters before a compressor may add to a chunk
_CHUNKS_AT_ONCE = 1024  # HDF5 takes kilobytes for each chunk of one read


def import_h5py() -> Any:
    try:
        import h5py
    except ImportError as error:
        raise ImportError("OpenGM files need h5py: install it, or skmap with the extra 'opengm'") from error
    return h5py


def member(group: Any, path: str) -> Any:
    """What ``path`` names, or None. Links are not followed, as they may lead to other files."""
    h5py = import_h5py()
    for name in filter(None, path.split("/")):
        if not isinstance(group, h5py.Group) or not isinstance(group.get(name, getlink=True), h5py.HardLink):
            return None
        group = group[name]
    return group


class Datasets:
    """The arrays of one group, each checked before it is read."""

    def __init__(self, group: Any, limits: Limits) -> None:
        self._group, self._limits, self._n_bytes = group, limits, 0

    def numbers(self, path: str) -> np.ndarray:
        dataset = member(self._group, path)
        if (
            not isinstance(dataset, import_h5py().Dataset)
            or dataset.ndim != 1
            or dataset.dtype.kind not in "iuf"
        ):
            raise ValueError(f"{path!r} is missing, or is not a flat array of numbers")
        self._n_bytes += max(dataset.dtype.itemsize, 8) * dataset.size
        self._limits._check("max_bytes", self._n_bytes, "the size of the arrays")
        if dataset.external or dataset.is_virtual or (dataset.size and not dataset.id.get_storage_size()):
            raise ValueError(f"the content of {path!r} is not in this file")
        if not dataset.chunks or not dataset.size:
            return dataset[()]
        _check_chunks(dataset, path, self._limits)
        numbers, step = np.empty(dataset.size, dataset.dtype), _CHUNKS_AT_ONCE * dataset.chunks[0]
        for start in range(0, dataset.size, step):
            part = np.s_[start : min(start + step, dataset.size)]
            dataset.read_direct(numbers, part, part)
        return numbers

    def counts(self, path: str) -> np.ndarray:
        counts = as_integers(self.numbers(path), path)
        if (counts < 0).any():
            raise ValueError(f"{path!r} holds a negative number")
        return counts


def _check_chunks(dataset: Any, path: str, limits: Limits) -> None:
    """HDF5 unpacks a whole chunk, even one that is longer than its array, or than it is declared to be."""
    what, chunk_bytes = (
        f"the size of a chunk of {path!r}",
        dataset.chunks[0] * dataset.id.get_type().get_size(),
    )
    limits._check("max_bytes", chunk_bytes, what)
    properties = dataset.id.get_create_plist()
    filters = [properties.get_filter(k) for k in range(properties.get_nfilters())]
    for position, (code, _, parameters, _) in enumerate(filters):
        is_last = all(later[0] == _CHECKSUM for later in filters[position + 1 :])
        if code in (_N_BIT, _SCALE_OFFSET) and len(parameters) > 4:
            limits._check("max_bytes", parameters[2] * parameters[4], what)  # a count and a width
        elif code in _COMPRESSORS and is_last:
            if code == _LZF and len(parameters) > 2:
                limits._check("max_bytes", parameters[2], what)  # the size of its first buffer
            if code == _SZIP or _GREATEST_RATIO[code] * dataset.id.get_storage_size() > limits.max_bytes:
                _check_stored_chunks(dataset, path, position, code, chunk_bytes + _FILTER_OVERHEAD)
        elif code not in (_SHUFFLE, _CHECKSUM):
            raise ValueError(
                f"{path!r} passes through the HDF5 filter {code}, whose output cannot be bounded; "
                "store it with gzip alone, as `h5repack -f GZIP=4` does"
            )


def _check_stored_chunks(dataset: Any, path: str, position: int, code: int, most_bytes: int) -> None:
    offsets: list[tuple[int]] = []
    dataset.id.chunk_iter(lambda chunk: offsets.append(chunk.chunk_offset))
    for offset in offsets:
        skipped, packed = dataset.id.read_direct_chunk(offset)
        if not skipped >> position & 1 and _unpacked_size(code, packed, most_bytes) > most_bytes:
            raise ValueError(f"a chunk of {path!r} unpacks to more than it declares, and may pass max_bytes")


def _unpacked_size(code: int, packed: bytes, most_bytes: int) -> int:
    """Counting may stop once it is past ``most_bytes``."""
    if code == _SZIP:
        return int.from_bytes(packed[:4], "little")
    if code == _DEFLATE:
        try:
            return len(zlib.decompressobj().decompress(packed, most_bytes + 1))
        except zlib.error as error:
            raise OSError(str(error)) from None
    size = at = 0
    while at + 1 < len(packed) and size <= most_bytes:  # LZF has runs of literals, and short or long copies
        kind = packed[at] >> 5
        size += packed[at] + 1 if kind == 0 else kind + 2 + (packed[at + 1] if kind == 7 else 0)
        at += packed[at] + 2 if kind == 0 else 2 + (kind == 7)
    return size
