"""Runs a kernel as plain Python on tiny inputs, where that is over sooner than compiling or even loading it.

Only kernels without vector instructions can run this way. Both ways give the same result, bit for bit.
"""

import functools
from collections import Counter
from collections.abc import Callable
from types import FunctionType
from typing import Any, TypeVar

import numpy as np

from skmap.kernels.compile_time import this_thread

_Result = TypeVar("_Result")

_STEPS_PER_CALL = 20
_steps_taken: Counter[Any] = Counter()


def run_kernel(
    kernel: Callable[..., _Result], n_steps: float, *arguments: Any, patience: int = 10_000
) -> _Result:
    """``kernel(*arguments)``. A step is a turn of an inner loop, and takes Python about a microsecond.

    The kernel is compiled once its calls add up to ``patience`` steps, which is about the time to load it.
    """
    if _is_compiling_due(kernel, n_steps, patience):
        return kernel(*arguments)
    _steps_taken[kernel] += int(n_steps) + _STEPS_PER_CALL
    widened: dict[int, tuple[np.ndarray, np.ndarray]] = {}
    this_thread.compile_time.start()  # what stands in for compiling does not count as a fit's time either
    try:
        with np.errstate(all="ignore"):
            return _interpreted(kernel)(*(_widened(argument, widened) for argument in arguments))
    finally:
        for narrow, wide in widened.values():
            if (narrow != wide).any():
                narrow[...] = wide
        this_thread.compile_time.stop()


def _is_compiling_due(kernel: Any, n_steps: float, patience: int) -> bool:
    is_compiled = getattr(kernel, "overloads", True)
    return bool(is_compiled) or _steps_taken[kernel] + n_steps > patience


def _widened(argument: Any, copies: dict[int, tuple[np.ndarray, np.ndarray]]) -> Any:
    """Compiled code computes with 64 bits, where NumPy's narrow integers would overflow."""
    if hasattr(argument, "_fields"):
        return type(argument)(*(_widened(field, copies) for field in argument))
    if isinstance(argument, np.ndarray) and argument.dtype.kind in "iu" and argument.itemsize < 8:
        return copies.setdefault(id(argument), (argument, argument.astype(np.int64)))[1]
    return argument


@functools.cache
def _interpreted(kernel: Any) -> Callable[..., Any]:
    """The kernel's Python function, which calls those of its helpers."""
    function = kernel.py_func
    names = function.__globals__
    helpers = {name for name in function.__code__.co_names if hasattr(names.get(name), "py_func")}
    names = names | {name: _interpreted(names[name]) for name in helpers}
    return FunctionType(function.__code__, names, argdefs=function.__defaults__)
