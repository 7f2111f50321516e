"""Writes a file whole or not at all, and numbers so that they read back exactly."""

import bz2
import gzip
import io
import lzma
import os
import shutil
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import IO, Any

import numpy as np

from skmap.io.source import File

_COMPRESSORS: dict[str, Callable[[IO[bytes]], Any]] = {
    ".gz": lambda stream: gzip.GzipFile("", "wb", 6, stream, mtime=0),
    ".bz2": lambda stream: bz2.open(stream, "wb"),
    ".xz": lambda stream: lzma.open(stream, "wb", preset=2),
}
_ROWS_AT_ONCE = 1 << 14  # so that the text of a large model is never held whole


def save(file: File, content: Iterable[str] | bytes) -> None:
    """Write pieces of text, or bytes. A path's extension chooses the compression."""
    chunks = [content] if isinstance(content, bytes) else map(str.encode, content)
    if isinstance(file, io.TextIOBase):
        if isinstance(content, bytes):
            raise ValueError("this format is binary; open the file with mode 'wb'")
        file.writelines(content)
    elif isinstance(file, str | os.PathLike):
        path = Path(file).expanduser()
        compressed = _COMPRESSORS.get(path.suffix.lower(), nullcontext)
        with _replacing(path) as raw, compressed(raw) as stream:
            stream.writelines(chunks)
    else:
        for chunk in chunks:
            file.write(chunk)


@contextmanager
def _replacing(path: Path) -> Iterator[IO[bytes]]:
    """A new file that takes the place of ``path`` once it is complete and on the disk."""
    if path.exists() and not path.is_file():  # a pipe or a device must stay what it is
        with path.open("wb") as stream:
            yield stream
        return
    target = path.resolve()
    draft = target.with_name(f".skmap-{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as stream:
            if target.exists():
                shutil.copymode(target, draft)
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(draft, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from None
    finally:
        if draft.exists():
            draft.unlink()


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
