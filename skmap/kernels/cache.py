"""The disk cache of compiled kernels.

numba's own cache misses edits to a callee in another file, and its shared index can pair a
signature with the wrong code when two processes write at once. Here each compiled variant is one
file, named after its signature and after every source that it can depend on.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import re
import sys
import uuid
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, serialize

_PACKAGE = Path(__file__).resolve().parents[1]
_IMPORT = re.compile(rb"^from skmap\.([\w.]+) import", re.MULTILINE)


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


@functools.cache
def _read_source(path: Path) -> tuple[str, list[Path]]:
    """A file's digest, and the files of this package that it imports from."""
    source = path.read_bytes()
    stems = [_PACKAGE.joinpath(*name.decode().split(".")) for name in _IMPORT.findall(source)]
    return _digest(source), [s / "__init__.py" if s.is_dir() else s.with_suffix(".py") for s in stems]


@functools.cache
def source_stamp(path: Path) -> str:
    """A digest that changes with ``path``, with all that it imports, and with the compiler."""
    digests: dict[Path, str] = {}
    waiting = [path]
    while waiting:
        if (file := waiting.pop()) not in digests:
            digests[file], imported = _read_source(file)
            waiting += imported
    return _digest(repr((sorted(digests.values()), numba.__version__)).encode())


class _VariantFiles:
    """Stores the compiled variants of one kernel. Any trouble with the disk is a cache miss."""

    def __init__(self, folder: Path, source: Path, name: str) -> None:
        self._folder, self._source = folder, source
        self._prefix = f"{source.stem}.{name}.{sys.implementation.cache_tag}"

    def _path(self, key: Any) -> Path:
        variant = _digest(repr((key, numba.config.BOUNDSCHECK)).encode())
        return self._folder / f"{self._prefix}.{source_stamp(self._source)}.{variant}.nbc"

    def load(self, key: Any) -> Any:
        try:
            return pickle.loads(self._path(key).read_bytes())
        except (OSError, EOFError, pickle.UnpicklingError):
            return None

    def save(self, key: Any, data: Any) -> None:
        draft = self._folder / f"{uuid.uuid4().hex}.tmp"
        with contextlib.suppress(OSError):
            try:
                draft.write_bytes(serialize.dumps(data))
                os.replace(draft, self._path(key))
            finally:
                draft.unlink(missing_ok=True)
            for file in self._folder.glob(f"{self._prefix}.*.nbc"):
                if source_stamp(self._source) not in file.name:
                    file.unlink()

    def flush(self) -> None:
        for file in self._folder.glob(f"{self._prefix}.*.nbc"):
            file.unlink(missing_ok=True)


def attach_cache(dispatcher: Any) -> None:
    """Cache ``dispatcher`` on disk, unless numba finds no writable folder."""
    function = dispatcher.py_func
    with contextlib.suppress(RuntimeError, OSError):
        cache = caching.FunctionCache(function)
        source = Path(function.__code__.co_filename).resolve()
        cache._cache_file = _VariantFiles(Path(cache.cache_path), source, function.__name__)
        dispatcher._cache = cache
