"""The decorators behind every compiled function, and the time that compiling has taken."""

import gc
import time
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, TypeVar, cast

import numba
from numba.core import compiler, event

from skmap.kernels.cache import attach_cache, is_known_numba

_Function = TypeVar("_Function", bound=Callable[..., Any])

_COMMON_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


class _HelperCompiler(compiler.Compiler):
    """Stops short of machine code, which nothing would call: the kernel that inlines a helper optimises it.

    That nearly halves a first fit's compilation. It reaches into numba, so newer versions go without.
    """

    def define_pipelines(self) -> Any:
        codegen = self.state.targetctx.codegen()
        library = self.state.library = codegen.create_library(self.state.func_id.func_qualname)

        def finalize() -> None:
            library._finalized = True
            library._codegen = SimpleNamespace(_engine=codegen._engine, set_env=lambda *_: None)

        library._optimize_final_module, library._finalize_final_module = lambda: None, finalize
        return super().define_pipelines()


def _without_garbage_collection(compile_variant: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """The compiler makes so many objects that the collector would take a seventh of its time."""

    def paused(signature: Any) -> Any:
        was_enabled = gc.isenabled()
        gc.disable()
        try:
            return compile_variant(signature)
        finally:
            if was_enabled:
                gc.enable()

    return paused


def _compile(function: _Function, **options: bool) -> _Function:
    dispatcher = numba.njit(**_COMMON_OPTIONS, **options)(function)
    if not numba.config.DISABLE_JIT:
        attach_cache(dispatcher)
        dispatcher.compile = _without_garbage_collection(dispatcher.compile)
    return cast(_Function, dispatcher)


def kernel(function: _Function) -> _Function:
    """Compile on first use, without the GIL and without fast math, and cache on disk."""
    return _compile(function, _nrt=True)


def lean_kernel(function: _Function) -> _Function:
    """A kernel that cannot allocate or return arrays, and so never counts references to them."""
    return _compile(function, _nrt=False)


def inline(function: _Function) -> _Function:
    """A lean helper that is compiled into the kernels that call it. Python cannot call it."""
    pipeline = _HelperCompiler if is_known_numba() else compiler.Compiler
    options = {"_nrt": False, "forceinline": True, "no_cpython_wrapper": True, "pipeline_class": pipeline}
    return cast(_Function, numba.njit(**_COMMON_OPTIONS, **options)(function))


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
