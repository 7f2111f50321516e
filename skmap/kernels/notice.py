"""Tells a person who is waiting that kernels are being compiled."""

import contextlib
import multiprocessing
import sys
from typing import Any

from numba.core import event

_CACHED = (
    "skmap is compiling its kernels, which takes some seconds. They are cached, so later runs are quick."
)
_NOT_CACHED = (
    "skmap is compiling its kernels, and will do so in every run, since no cache folder is writable. "
    "Set NUMBA_CACHE_DIR to one that is."
)
_NOTEBOOKS = ("ipykernel", "marimo")


def _is_watched(stream: Any) -> bool:
    """A log does not want the notice, and each worker process would repeat it."""
    if multiprocessing.parent_process() is not None:
        return False
    return type(stream).__module__.partition(".")[0] in _NOTEBOOKS or bool(stream.isatty())


class _Notice(event.Listener):
    """numba sends this event only for a variant that is not in the cache."""

    is_due = True

    def on_start(self, compilation: Any) -> None:
        dispatcher = compilation.data["dispatcher"]
        if not (self.is_due and str(dispatcher.py_func.__module__).startswith("skmap.")):
            return
        self.is_due = False
        with contextlib.suppress(AttributeError, ValueError, OSError):  # a missing or closed stream
            if _is_watched(sys.stderr):
                write = sys.modules["tqdm"].tqdm.write if "tqdm" in sys.modules else print  # above any bar
                write(_CACHED if dispatcher.stats.cache_path else _NOT_CACHED, file=sys.stderr)
                sys.stderr.flush()

    def on_end(self, _: Any) -> None:
        pass


def announce_first_compilation() -> None:
    event.register("numba:compile", _Notice())
