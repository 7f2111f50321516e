"""The decorators behind every compiled function, and the time that compiling has taken."""

import time
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from skmap.kernels.cache import attach_cache

_Function = TypeVar("_Function", bound=Callable[..., Any])


def _compile(function: _Function, **options: bool) -> _Function:
    dispatcher = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    if not numba.config.DISABLE_JIT:
        attach_cache(dispatcher)
    return cast(_Function, dispatcher)


def kernel(function: _Function) -> _Function:
    """Compile on first use, without the GIL and without fast math, and cache on disk."""
    return _compile(function, _nrt=True)


def lean_kernel(function: _Function) -> _Function:
    """A kernel that cannot allocate or return arrays, and so never counts references to them."""
    return _compile(function, _nrt=False)


def inline(function: _Function) -> _Function:
    """A lean helper that is compiled into the kernels that call it. Python cannot call it."""
    return _compile(function, _nrt=False, forceinline=True, no_cpython_wrapper=True)


class _CompileTimer(event.Listener):
    """Adds up the time under numba's compiler lock, which also covers loading from the cache."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._depth = 0
        self._since = 0.0

    def on_start(self, _: Any) -> None:
        if self._depth == 0:
            self._since = time.perf_counter()
        self._depth += 1

    def on_end(self, _: Any) -> None:
        self._depth = max(self._depth - 1, 0)
        if self._depth == 0 and self._since:
            self.seconds += time.perf_counter() - self._since


_timer = _CompileTimer()
event.register("numba:compiler_lock", _timer)


def compile_seconds() -> float:
    """Seconds that this process has spent compiling kernels or loading them."""
    return _timer.seconds
