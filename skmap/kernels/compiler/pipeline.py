"""The passes that a kernel or a helper goes through."""

from types import CodeType
from typing import Any

from numba.core import compiler, typed_passes, untyped_passes

from skmap.kernels.compiler.inference import InferTypes
from skmap.kernels.compiler.libraries import HelperLibrary, LeanLibrary
from skmap.kernels.compiler.lowering import LowerLean, pass_tuples_whole


class QuickCompiler(compiler.Compiler):
    """numba's passes, less those that a lean function does not need, and with quicker ones for a few."""

    def define_pipelines(self) -> Any:
        state = self.state
        if state.flags.no_cpython_wrapper or not state.flags.nrt:
            library = HelperLibrary if state.flags.no_cpython_wrapper else LeanLibrary
            state.library = library(state.targetctx.codegen(), state.func_id.func_qualname)
        pass_tuples_whole(state.targetctx, state.args)

        changes: dict[type, type | None] = {typed_passes.NopythonTypeInference: InferTypes}
        if not state.flags.nrt:
            changes[typed_passes.NativeLowering] = LowerLean
            changes[typed_passes.NopythonRewrites] = None  # they fuse expressions that allocate
            changes[typed_passes.IRLegalization] = None  # it marks where references end
            if not any(isinstance(constant, CodeType) for constant in state.func_id.code.co_consts):
                changes[untyped_passes.InlineClosureLikes] = None
        [pipeline] = super().define_pipelines()
        passes = [(changes.get(step, step), description) for step, description in pipeline.passes]
        pipeline.passes = [(step, description) for step, description in passes if step is not None]
        pipeline.finalize()
        return [pipeline]
