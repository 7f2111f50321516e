"""The disk cache of compiled kernels.

numba's own cache misses edits to a callee in another file, its shared index can pair a signature with the
wrong code when two processes write at once, and it does not read a folder that it cannot write. Here each
compiled variant is one file, named after its signature, the processor, and every source that it can depend
on. That reaches into numba, so unknown versions get its own cache, under names that follow the same sources.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import re
import sys
import tempfile
import uuid
from pathlib import Path
from typing import Any, NamedTuple

import numba

_NEWEST_KNOWN_NUMBA = (0, 68)
_PACKAGE = Path(__file__).resolve().parents[1]
_COMPILER = _PACKAGE / "kernels" / "compiler" / "pipeline.py"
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
    waiting = [path, _COMPILER]
    while waiting:
        if (file := waiting.pop()) not in digests:
            digests[file], imported = _read_source(file)
            waiting += imported
    return _digest(repr((sorted(digests.values()), numba.__version__)).encode())


class _Folders(NamedTuple):
    searched: list[Path]
    writable: Path | None


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


@functools.cache
def _find_folders(sources: Path) -> _Folders:
    """numba's places in its order, up to the first writable one. The others may have been filled before."""
    from numba.misc.appdirs import AppDirs

    name = f"{sources.name}_{_digest(os.fsencode(sources))}"
    places = [Path(numba.config.CACHE_DIR, name)] if numba.config.CACHE_DIR else []
    places += [sources / "__pycache__", Path(AppDirs("numba", appauthor=False).user_cache_dir, name)]
    for count, place in enumerate(places, 1):
        if _is_writable(place):
            return _Folders(places[:count], place)
    return _Folders(places, None)


class _VariantFiles:
    """Takes the place of numba's cache for one kernel. Any trouble with the disk is a cache miss."""

    def __init__(self, function: Any, source: Path) -> None:
        self._function, self._source = function, source
        self._prefix = f"{source.stem}.{function.__name__}.{sys.implementation.cache_tag}"

    @property
    def cache_path(self) -> str | None:
        folder = _find_folders(self._source.parent).writable
        return None if folder is None else str(folder)

    def _name(self, signature: Any, generator: Any) -> str:
        captured = [cell.cell_contents for cell in self._function.__closure__ or ()]
        code = self._function.__code__.co_code
        key = (signature, generator.magic_tuple(), code, captured, numba.config.BOUNDSCHECK)
        return f"{self._prefix}.{source_stamp(self._source)}.{_digest(repr(key).encode())}.nbc"

    def load_overload(self, signature: Any, context: Any) -> Any:
        from numba.core.compiler import CompileResult

        context.refresh()
        for folder in _find_folders(self._source.parent).searched:
            try:
                parts = pickle.loads((folder / self._name(signature, context.codegen())).read_bytes())
            except (OSError, EOFError, pickle.UnpicklingError):
                continue
            return CompileResult._rebuild(context, *parts)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        from numba.core import serialize

        folder = _find_folders(self._source.parent).writable
        if folder is None or compiled.library.has_dynamic_globals:  # addresses in this process
            return
        draft = folder / f"{uuid.uuid4().hex}.tmp"
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            try:
                draft.write_bytes(serialize.dumps(compiled._reduce()))
                os.replace(draft, folder / self._name(signature, compiled.codegen))
            finally:
                draft.unlink(missing_ok=True)
            for file in folder.glob(f"{self._prefix}.*.nbc"):
                if source_stamp(self._source) not in file.name:
                    file.unlink()

    def flush(self) -> None:
        if (folder := _find_folders(self._source.parent).writable) is not None:
            for file in folder.glob(f"{self._prefix}.*.nbc"):
                file.unlink(missing_ok=True)


def attach_cache(dispatcher: Any) -> None:
    """Cache ``dispatcher`` on disk, as far as the folders allow."""
    source = Path(dispatcher.py_func.__code__.co_filename).resolve()
    if is_known_numba():
        dispatcher._cache = _VariantFiles(dispatcher.py_func, source)
    else:
        with contextlib.suppress(RuntimeError, OSError):
            _attach_numbas_own(dispatcher, source)


def _attach_numbas_own(dispatcher: Any, source: Path) -> None:
    """numba names its files after the function, so a stamp in that name makes it notice edits to a callee."""
    function, name = dispatcher.py_func, dispatcher.py_func.__qualname__
    function.__qualname__ = f"{name}_{source_stamp(source)}_{numba.config.BOUNDSCHECK}"
    try:
        dispatcher.enable_caching()
    finally:
        function.__qualname__ = name
