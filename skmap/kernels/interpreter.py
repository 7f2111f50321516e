"""Runs a kernel as plain Python on tiny inputs, where that is over sooner than compiling or even loading it.

Only kernels without vector instructions can run this way. Both ways give the same result, bit for bit.
"""

import functools
from collections.abc import Callable
from types import FunctionType
from typing import Any, TypeVar

import numpy as np

_Result = TypeVar("_Result")

# A step is a turn of an inner loop, and takes Python about a microsecond. Once a process has spent about
# the time of loading its first kernel, it is taken to have many more models to solve.
_steps_left = 200_000.0
_MOST_STEPS_PER_CALL = 60_000


def run_kernel(kernel: Callable[..., _Result], n_steps: float, *arguments: Any) -> _Result:
    """``kernel(*arguments)``, which takes about ``n_steps``."""
    global _steps_left
    if getattr(kernel, "overloads", True) or n_steps > min(_steps_left, _MOST_STEPS_PER_CALL):
        return kernel(*arguments)
    _steps_left -= n_steps
    with np.errstate(all="ignore"):
        return interpreted(kernel)(*arguments)


@functools.cache
def interpreted(kernel: Any) -> Callable[..., Any]:
    """The kernel's Python function, which calls those of its helpers."""
    function = kernel.py_func
    names = function.__globals__
    helpers = {name for name in function.__code__.co_names if hasattr(names.get(name), "py_func")}
    return FunctionType(function.__code__, names | {name: interpreted(names[name]) for name in helpers})
