"""Writes a file whole or not at all, and numbers so that they read back exactly."""

import bz2
import gzip
import io
import lzma
import os
import sys
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

import numpy as np

from skmap.io.destination import STANDARD_OUTPUT, check_writable, opened
from skmap.io.source import File, suffix_of, without_compression

_ROWS_AT_ONCE = 1 << 14  # so that the text of a large model is never held whole


def save(file: File, content: Iterable[str] | bytes) -> None:
    """Write pieces of text, or bytes. A path's extension chooses the compression."""
    chunks = [content] if isinstance(content, bytes) else map(str.encode, content)
    if file == STANDARD_OUTPUT:
        sys.stdout.flush()
        save(getattr(sys.stdout, "buffer", sys.stdout), content)  # that of a notebook takes only text
        sys.stdout.flush()
    elif isinstance(file, io.TextIOBase):
        if isinstance(content, bytes):
            raise ValueError("this format is binary; open the file with mode 'wb'")
        file.writelines(content)
    elif isinstance(file, str | os.PathLike):
        path = Path(file).expanduser()
        check_writable(os.fspath(file) if os.fspath(file) != STANDARD_OUTPUT else os.path.abspath(file))
        with opened(path) as raw, ExitStack() as layers:
            _compressing(raw, path.name, layers).writelines(chunks)
    else:
        for chunk in chunks:
            file.write(chunk)


def _compressing(stream: Any, name: str, layers: ExitStack) -> IO[bytes]:
    """``stream``, wrapped in each compression that the name ends with."""
    while name != without_compression(name):
        name, _, extension = name.rpartition(".")
        match extension.lower():
            case "gz":
                stream = gzip.GzipFile("", "wb", 6, stream, mtime=0)
            case "bz2":
                stream = bz2.open(stream, "wb")
            case "xz":
                stream = lzma.open(stream, "wb", preset=2)
            case _:
                archive = zipfile.ZipFile(_ForwardOnly(stream), "w", zipfile.ZIP_DEFLATED)
                stream = layers.enter_context(archive).open(name or "content", "w", force_zip64=True)
        layers.enter_context(stream)
    return stream


class _ForwardOnly(io.RawIOBase):
    """Keeps `zipfile` from going back to a header, which a compressed or appended stream cannot do."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream

    def write(self, data: Any) -> int:
        return self._stream.write(data)


def separator_for(name: str) -> str:
    """What separates the cells of a table of that name."""
    return "\t" if suffix_of(name) == ".tsv" else ","


def spelled(values: np.ndarray) -> list[str]:
    """The shortest text that gives each number back."""
    return [repr(value).removesuffix(".0") for value in (values + 0).ravel().tolist()]


def rows(*columns: np.ndarray, prefix: str = "", separator: str = " ") -> Iterator[str]:
    """A line for each row of some equally long columns."""
    for start in range(0, len(columns[0]), _ROWS_AT_ONCE):
        fields = (spelled(column[start : start + _ROWS_AT_ONCE]) for column in columns)
        yield "".join(f"{prefix}{separator.join(row)}\n" for row in zip(*fields, strict=True))


def cannot_hold(format: str, what: str) -> ValueError:
    return ValueError(f"the format {format!r} cannot hold {what}; 'npz' holds all but oracle factors")
