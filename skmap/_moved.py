"""Lets pickles of earlier releases find the classes that have moved since."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# By the module and name that a pickle holds: the module that has the class now.
MOVED = {
    ("skmap.model.assignment", "Assignment"): "skmap.terms.assignment.term",
    ("skmap.model.graphical_model", "GraphicalModel"): "skmap.graphical_model",
    ("skmap.model.partition", "Partition"): "skmap.terms.partition.term",
    ("skmap.model.terms", "Oracle"): "skmap.terms.user_oracle.interface",
    ("skmap.model.terms", "OracleFactor"): "skmap.terms.user_oracle.term",
    ("skmap.model.terms", "SumConstraints"): "skmap.terms.sums.term",
}


class _FormerModules:
    """Finds and loads a module that is gone, as a stand-in that holds its moved classes."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        is_former = any(module == name for module, _ in MOVED)
        return ModuleSpec(name, self) if is_former else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Python's default will do."""

    def exec_module(self, module: ModuleType) -> None:
        for (former, name), home in MOVED.items():
            if former == module.__name__:
                setattr(module, name, getattr(import_module(home), name))


def serve_former_modules() -> None:
    # Last in line, so that it is asked only for modules that do not exist.
    sys.meta_path.append(_FormerModules())
