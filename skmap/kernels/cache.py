"""The disk cache of compiled kernels.

numba's own cache misses edits to a callee in another file, and its shared index can pair a
signature with the wrong code when two processes write at once. Here each compiled variant is one
file, named after its signature and after every source that it can depend on. That reaches into numba,
so unknown versions get its own cache, under names that follow the same sources.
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

_NEWEST_KNOWN_NUMBA = (0, 68)
_PACKAGE = Path(__file__).resolve().parents[1]
_IMPORT = re.compile(rb"^from skmap\.([\w.]+) import", re.MULTILINE)


def is_known_numba() -> bool:
    """Whether this version's private classes are known to work as they are used here."""
    return bool(numba.version_info.short <= _NEWEST_KNOWN_NUMBA)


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
        from numba.core import serialize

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
    source = Path(dispatcher.py_func.__code__.co_filename).resolve()
    with contextlib.suppress(RuntimeError, OSError):
        (_attach_variant_files if is_known_numba() else _attach_numbas_own)(dispatcher, source)


def _attach_variant_files(dispatcher: Any, source: Path) -> None:
    from numba.core import caching

    cache = caching.FunctionCache(dispatcher.py_func)
    cache._cache_file = _VariantFiles(Path(cache.cache_path), source, dispatcher.py_func.__name__)
    dispatcher._cache = cache


def _attach_numbas_own(dispatcher: Any, source: Path) -> None:
    """numba names its files after the function, so a stamp in that name makes it notice edits to a callee."""
    function, name = dispatcher.py_func, dispatcher.py_func.__qualname__
    function.__qualname__ = f"{name}_{source_stamp(source)}_{numba.config.BOUNDSCHECK}"
    try:
        dispatcher.enable_caching()
    finally:
        function.__qualname__ = name
