"""Fails if some kernel is missing from the cache, which shows that nothing has reached it."""

import importlib
import pkgutil
from pathlib import Path

from numba.extending import is_jitted

import skmap


def compiled_functions():
    for found in pkgutil.walk_packages(skmap.__path__, "skmap."):
        for name, value in vars(importlib.import_module(found.name)).items():
            if is_jitted(value) and value.__module__ == found.name and name != "_marker":
                yield value


def is_cached(kernel):
    name = f"{kernel.__module__.rpartition('.')[2]}.{kernel.__name__}"
    return any(Path(kernel.stats.cache_path).glob(f"{name}[._]*.nbc"))


def with_callees(kernels):
    """A kernel that only kernels call is compiled into those, and has no file of its own."""
    reached, waiting = set(), list(kernels)
    while waiting:
        if (caller := waiting.pop()) not in reached:
            reached.add(caller)
            waiting += filter(
                is_jitted, map(caller.py_func.__globals__.get, caller.py_func.__code__.co_names)
            )
    return reached


kernels = {function for function in compiled_functions() if not function.targetoptions.get("forceinline")}
missing = kernels - with_callees(filter(is_cached, kernels))
names = sorted(f"{kernel.__module__}.{kernel.__name__}" for kernel in missing)
print(f"{len(kernels) - len(missing)} of {len(kernels)} kernels were reached", *names, sep="\n")
raise SystemExit(bool(missing) or not kernels)
