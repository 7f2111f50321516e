"""The container of the native files: a NumPy ``.npz`` that says what it holds, and in which version."""

import io
import math
import tokenize
import zipfile
from collections.abc import Mapping
from typing import Any

import numpy as np

from skmap.io.limits import Limits
from skmap.io.source import DAMAGE, Source
from skmap.io.zips import unpack
from skmap.model.validation import as_floats, as_integers

# Version 1 passes over arrays that it does not know, so a model with newer kinds of term needs version 2.
# That refuses unknown kinds by name. A file gets the lowest version that holds it.
_NEWEST_VERSIONS = {"model": 2, "result": 1}

_READERS = {"model": "read_model", "result": "read_result"}
_HEADER_READERS = {(1, 0): np.lib.format.read_array_header_1_0, (2, 0): np.lib.format.read_array_header_2_0}


def encode_archive(content: str, arrays: Mapping[str, Any], version: int = 1) -> bytes:
    """Entries that are None are left out."""
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, array in {"skmap_content": content, "skmap_version": version, **arrays}.items():
            if array is not None:
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.lib.format.write_array(member, _storable(array), allow_pickle=False)
    return stream.getvalue()


def _storable(values: Any) -> np.ndarray:
    """Class names may be Python objects, which only a pickle could hold."""
    array = np.asarray(values)
    plain = np.array(array.tolist()) if array.dtype.kind in "OT" else array
    if plain.dtype.kind not in "biufU" or (plain is not array and plain.tolist() != array.tolist()):
        raise ValueError("a file can hold class names only if all are numbers or all are strings")
    return plain


class Archive:
    """The arrays of a native file. Each is checked as it is asked for."""

    def __init__(self, source: Source, content: str) -> None:
        try:
            self._arrays = _read_arrays(source.data, source.limits)
        except (*DAMAGE, SyntaxError, TypeError, tokenize.TokenError) as error:
            raise ValueError(f"the file is damaged, cut short, or no .npz archive ({error})") from None
        if "skmap_content" not in self:
            raise ValueError("skmap did not write this .npz archive; build the model from its arrays")
        found, self.version = self.text("skmap_content"), self.integer("skmap_version")
        if not 1 <= self.version <= (newest := _NEWEST_VERSIONS.get(found, 1)):
            raise ValueError(
                f"the file has format version {self.version}, but this skmap reads up to version {newest}; "
                "upgrade skmap to read newer files"
            )
        if found != content:
            hint = f"; use {_READERS[found]}" if found in _READERS else ""
            raise ValueError(f"the file holds a {found}, not a {content}{hint}")

    def __contains__(self, name: str) -> bool:
        return name in self._arrays

    def under(self, prefix: str) -> dict[str, np.ndarray]:
        """The arrays whose names begin with ``prefix``, by the rest of their names."""
        return {
            name.removeprefix(prefix): self._arrays[name] for name in self._arrays if name.startswith(prefix)
        }

    def array(self, name: str, ndim: int | None = None) -> np.ndarray:
        if name not in self:
            raise ValueError(f"the array {name!r} is missing")
        if ndim not in (None, (array := self._arrays[name]).ndim):
            raise ValueError(f"the array {name!r} has {array.ndim} axes, but needs {ndim}")
        return array

    def floats(self, name: str, ndim: int | None = 1) -> np.ndarray:
        return as_floats(self.array(name, ndim), name)

    def integers(self, name: str, least: int = 0, stop: float = 2**31, ndim: int | None = 1) -> np.ndarray:
        array = as_integers(self.array(name, ndim), name)
        if (wrong := (array < least) | (array >= stop)).any():
            raise ValueError(f"{name} holds {array[wrong][0]}, but must be at least {least} and below {stop}")
        return array

    def integer(self, name: str) -> int:
        return int(self.integers(name, stop=2**62, ndim=0))

    def text(self, name: str) -> str:
        return str(self.array(name, 0))


def require(condition: Any, what: str) -> None:
    if not np.all(condition):
        raise ValueError(f"the file is inconsistent: {what}")


def _read_arrays(data: bytes, limits: Limits) -> dict[str, np.ndarray]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        limits._check("max_bytes", sum(member.file_size for member in members), "the size of the arrays")
        require(len(members) == len(archive.infolist()), "it holds something other than arrays")
        return {
            member.filename[:-4]: _read_array(member, unpack(archive, data, member)) for member in members
        }


def _read_array(member: zipfile.ZipInfo, unpacked: bytes) -> np.ndarray:
    """Unlike ``np.load``, this sets aside no memory for a shape that the data do not fill."""
    content = io.BytesIO(unpacked)
    version = np.lib.format.read_magic(content)
    require(version in _HEADER_READERS, f"{member.filename} has an unknown version")
    shape, fortran_order, dtype = _HEADER_READERS[version](content)
    require(dtype.kind in "biufU" and dtype.itemsize, f"{member.filename} holds neither numbers nor text")
    data = bytearray(memoryview(unpacked)[content.tell() :])  # a copy, so that the array is writable
    require(math.prod(shape) * dtype.itemsize == len(data), f"{member.filename} does not fill its shape")
    return np.frombuffer(data, dtype).reshape(shape, order="F" if fortran_order else "C")
