"""How much LLVM does for each function."""

from types import SimpleNamespace
from typing import Any

import llvmlite.binding as llvm
import numba
from numba.core import codegen

from skmap.kernels.compiler.wrapper import WRAPPER_MODULE


class HelperLibrary(codegen.JITCodeLibrary):
    """Stops short of machine code, which nothing would call: each kernel that uses a helper has a copy."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True
        self._codegen: Any = SimpleNamespace(_engine=self._codegen._engine, set_env=lambda *_: None)


class LeanLibrary(codegen.JITCodeLibrary):
    """Leaves out a round of optimisation whose purpose is to prune reference counts."""

    def __init__(self, generator: Any, name: str) -> None:
        super().__init__(generator, name)
        self.enable_object_caching()

    def _optimize_functions(self, module: Any) -> None:
        if module.name != WRAPPER_MODULE:
            super()._optimize_functions(module)

    def _optimize_final_module(self) -> None:
        if numba.version_info.short < (0, 63):  # another interface to LLVM's passes
            super()._optimize_final_module()
            return
        builder, inlining = self._codegen._pass_builder(), llvm.create_new_module_pass_manager()
        inlining.add_always_inliner_pass()
        inlining.add_global_dead_code_eliminate_pass()
        inlining.run(self._final_module, builder)
        builder = self._codegen._pass_builder()
        builder.getModulePassManager().run(self._final_module, builder)
