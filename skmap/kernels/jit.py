"""The decorators behind every compiled function."""

import functools
import gc
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from skmap.kernels.cache import attach_cache, is_known_numba
from skmap.kernels.ctrl_c import DeferredCtrlC
from skmap.kernels.notice import announce_first_compilation

_Function = TypeVar("_Function", bound=Callable[..., Any])

announce_first_compilation()


def _dispatcher(function: Callable[..., Any], **options: Any) -> Any:
    if is_known_numba():
        from skmap.kernels.compiler.pipeline import QuickCompiler

        options["pipeline_class"] = QuickCompiler
    return numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(function)


def _undisturbed(compile_variant: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Holds back the garbage collector, which would take a seventh of the compiler's time, and Ctrl-C."""

    def compile_undisturbed(signature: Any) -> Any:
        was_enabled = gc.isenabled()
        gc.disable()
        try:
            # LLVM calls back into Python, where a KeyboardInterrupt would be printed and then lost.
            with DeferredCtrlC():
                return compile_variant(signature)
        finally:
            if was_enabled:
                gc.enable()

    return compile_undisturbed


def _refuse_to_interpret(*_: Any) -> None:
    raise RuntimeError(
        "skmap cannot run with NUMBA_DISABLE_JIT set, since its kernels use vector instructions that exist "
        "only in compiled code. Unset it; to debug your own functions, call their .py_func"
    )


def _compile(function: _Function, **options: bool) -> _Function:
    if numba.config.DISABLE_JIT:
        return cast(_Function, _refuse_to_interpret)
    dispatcher = _dispatcher(function, **options)
    dispatcher.as_subroutine = functools.cache(
        lambda: _dispatcher(function, no_cpython_wrapper=True, **options)
    )
    attach_cache(dispatcher)
    dispatcher.compile = _undisturbed(dispatcher.compile)
    return cast(_Function, dispatcher)


def kernel(function: _Function) -> _Function:
    """Compile on first use, without the GIL and without fast math, and cache on disk."""
    return _compile(function, _nrt=True)


def lean_kernel(function: _Function) -> _Function:
    """A kernel that cannot allocate or return arrays, and so never counts references to them."""
    return _compile(function, _nrt=False)


def inline(function: _Function) -> _Function:
    """A lean helper that is compiled into the kernels that call it. Python cannot call it."""
    return cast(_Function, _dispatcher(function, _nrt=False, forceinline=True, no_cpython_wrapper=True))
