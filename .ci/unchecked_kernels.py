"""Fails if some kernel is missing from the cache, which then shows that no test has reached it."""

import importlib
import pkgutil
from pathlib import Path

from numba.extending import is_jitted

import skmap


def kernels():
    """All but the helpers that are compiled into others, and those that are never called."""
    for found in pkgutil.walk_packages(skmap.__path__, "skmap."):
        for name, value in vars(importlib.import_module(found.name)).items():
            is_own = is_jitted(value) and value.__module__ == found.name
            if is_own and not value.targetoptions.get("forceinline") and name != "_marker":
                yield found.name, name, Path(value.stats.cache_path)


found = list(kernels())
missing = [
    f"{module}.{name}"
    for module, name, folder in found
    if not any(folder.glob(f"{module.rpartition('.')[2]}.{name}[._]*.nbc"))
]
print(
    f"{len(found) - len(missing)} of {len(found)} kernels ran with their indices checked", *missing, sep="\n"
)
raise SystemExit(bool(missing) or not found)
