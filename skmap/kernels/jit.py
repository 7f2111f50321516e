"""The decorators behind every compiled function."""

import gc
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, TypeVar, cast

import numba
from numba.core import compiler

from skmap.kernels.cache import attach_cache, is_known_numba
from skmap.kernels.ctrl_c import DeferredCtrlC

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
            # LLVM calls back into Python, where a KeyboardInterrupt would be printed and then lost.
            with DeferredCtrlC():
                return compile_variant(signature)
        finally:
            if was_enabled:
                gc.enable()

    return paused


def _refuse_to_interpret(*_: Any) -> None:
    raise RuntimeError(
        "skmap cannot run with NUMBA_DISABLE_JIT set, since its kernels use vector instructions that exist "
        "only in compiled code. Unset it; to debug your own functions, call their .py_func"
    )


def _compile(function: _Function, **options: bool) -> _Function:
    if numba.config.DISABLE_JIT:
        return cast(_Function, _refuse_to_interpret)
    dispatcher = numba.njit(**_COMMON_OPTIONS, **options)(function)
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
