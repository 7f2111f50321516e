"""Fails if some kernel is missing from the cache, which shows that nothing has reached it.

With ``--entries``, a kernel that Python calls must have been reached from Python itself.
"""

import ast
import importlib
import pkgutil
import sys
from pathlib import Path

from numba.extending import is_jitted

import skmap

MODULES = [importlib.import_module(found.name) for found in pkgutil.walk_packages(skmap.__path__, "skmap.")]


def compiled_functions():
    for module in MODULES:
        yield from (value for name, value in vars(module).items() if is_jitted(value) and name != "_marker")


def named_by_python():
    for module in MODULES:
        for part in ast.parse(Path(module.__file__).read_bytes()).body:
            if not is_jitted(vars(module).get(getattr(part, "name", None))):
                names = (node.id for node in ast.walk(part) if isinstance(node, ast.Name))
                yield from filter(is_jitted, map(vars(module).get, names))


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
if "--entries" in sys.argv:
    missing |= {kernel for kernel in kernels.intersection(named_by_python()) if not is_cached(kernel)}
names = sorted(f"{kernel.__module__}.{kernel.__name__}" for kernel in missing)
print(f"{len(kernels) - len(missing)} of {len(kernels)} kernels were reached", *names, sep="\n")
raise SystemExit(bool(missing) or not kernels)
