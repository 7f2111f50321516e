"""Writes less LLVM code for the same lean function.

numba moves each variable through a stack slot, and each array through another whenever it is indexed. For a
tuple of many arrays, that leaves LLVM hundreds of instructions to remove for each mention.
"""

import collections
import functools
import operator
from collections.abc import Sequence
from typing import Any

from llvmlite import ir as llvm_ir
from numba.core import analysis, cgutils, ir, lowering, typed_passes, types
from numba.core.compiler_machinery import register_pass
from numba.core.datamodel import models
from numba.np.arrayobj import fix_integer_index

from skmap.kernels.compiler.wrapper import add_wrapper

_NUMBERS = (types.Integer, types.Float, types.Boolean)
_operators: dict[Any, Any] = {}


class _Whole:
    """As one argument, where numba would pass each field of each array."""

    def get_argument_type(self: Any) -> Any:
        return self.get_value_type()

    def as_argument(self, builder: Any, value: Any) -> Any:
        return value

    from_argument = as_argument


class _WholeTuple(_Whole, models.TupleModel):
    pass


class _WholeUniTuple(_Whole, models.UniTupleModel):
    pass


def pass_tuples_whole(context: Any, arguments: Sequence[Any]) -> None:
    """Only for named tuples, whose types no other code shares."""
    manager = context.data_model_manager
    for argument in arguments:
        if isinstance(argument, types.BaseNamedTuple):
            model = _WholeUniTuple if isinstance(argument, types.NamedUniTuple) else _WholeTuple
            manager._cache[argument] = model(manager, argument)


class _Lower(lowering.Lower):
    def init(self) -> None:
        blocks = self.func_ir.blocks
        self._dominators = analysis.compute_cfg_from_blocks(blocks).dominators()
        self._loop_ends = {
            blocks[label]
            for label, above in self._dominators.items()
            if not above.isdisjoint(blocks[label].terminator.get_targets())
        }
        super().init()

    def _find_singly_assigned_variable(self) -> None:
        """A variable needs no slot if its one assignment comes before all its uses, in any block."""
        blocks, dominators = self.func_ir.blocks, self._dominators
        homes = collections.defaultdict(list)
        for label, block in blocks.items():
            for assignment in block.find_insts(ir.Assign):
                homes[assignment.target.name].append(label)
        names = {name for name, labels in homes.items() if len(labels) == 1}
        for label, used in analysis.compute_use_defs(blocks).usemap.items():
            earlier = {other for other in dominators.get(label, ()) if other < label}
            names -= {name for name in used & names if homes[name][0] not in earlier}
        self._singly_assigned_vars = names - analysis.must_use_alloca(blocks)
        self._blk_local_varmap: dict[str, Any] = {}

    def post_block(self, block: Any) -> None:
        """Unrolling loops of unknown length would double LLVM's work, and most of them are short."""
        super().post_block(block)
        if block in self._loop_ends:
            self.builder.block.terminator.set_metadata("llvm.loop", self._no_unrolling)

    @functools.cached_property
    def _no_unrolling(self) -> Any:
        option = self.module.add_metadata(["llvm.loop.unroll.runtime.disable"])
        node = llvm_ir.MDValue(self.module, [], name=str(len(self.module.metadata)))
        node.operands = (node, option)  # a loop's options begin with a reference to themselves
        return node

    def lower_expr(self, result_type: Any, expression: Any) -> Any:
        if expression.op == "getattr":
            owner = self.typeof(expression.value.name)
            if isinstance(owner, types.BaseNamedTuple) and expression.attr in owner.fields:
                index = owner.fields.index(expression.attr)
                field = self.builder.extract_value(self.loadvar(expression.value.name), index)
                return self.context.cast(self.builder, field, owner[index], result_type)
        elif expression.op in ("getitem", "static_getitem"):
            index = expression.index if expression.op == "getitem" else expression.index_var
            if (address := self._address(expression.value, index)) is not None:
                dtype = self.typeof(expression.value.name).dtype
                item = self.context.unpack_value(self.builder, dtype, address)
                return self.context.cast(self.builder, item, dtype, result_type)
        return super().lower_expr(result_type, expression)

    def lower_setitem(self, array: Any, index: Any, value: Any, signature: Any) -> None:
        if (address := self._address(array, index)) is None:
            super().lower_setitem(array, index, value, signature)
            return
        dtype = self.typeof(array.name).dtype
        item = self.context.cast(
            self.builder, self._cast_var(value, signature.args[2]), signature.args[2], dtype
        )
        self.context.pack_value(self.builder, dtype, item, address)

    def _address(self, array: Any, index: Any) -> Any:
        """Of ``array[index]``, if that is one number; ``None`` leaves any other case to numba."""
        array_type, index_type = self.typeof(array.name), index and self.typeof(index.name)
        kinds = list(index_type) if isinstance(index_type, types.BaseTuple) else [index_type]
        is_plain = isinstance(array_type, types.Array) and array_type.layout == "C" and array_type.aligned
        if not (is_plain and isinstance(array_type.dtype, _NUMBERS) and len(kinds) == array_type.ndim):
            return None
        if not kinds or not all(isinstance(kind, types.Integer) for kind in kinds):
            return None
        context, builder = self.context, self.builder
        fields, indices = self.loadvar(array.name), self.loadvar(index.name)
        position = context.data_model_manager[array_type].get_field_position
        shape = [builder.extract_value(fields, [position("shape"), axis]) for axis in range(len(kinds))]
        indices = (
            cgutils.unpack_tuple(builder, indices) if isinstance(index_type, types.BaseTuple) else [indices]
        )
        indices = [
            fix_integer_index(context, builder, *axis) for axis in zip(kinds, indices, shape, strict=True)
        ]
        data = builder.extract_value(fields, position("data"))
        return cgutils.get_item_pointer2(
            context, builder, data, shape, None, "C", indices, boundscheck=context.enable_boundscheck
        )

    def lower_binop(self, result_type: Any, expression: Any, function: Any) -> Any:
        signature = self.fndesc.calltypes[expression]
        is_power = function in (operator.pow, operator.ipow)  # numba unrolls constant exponents
        if is_power or not all(isinstance(operand, _NUMBERS) for operand in signature.args):
            return super().lower_binop(result_type, expression, function)
        if (key := (function, signature.args)) not in _operators:
            typing = self.context.typing_context
            function_type = typing.resolve_value_type(function)
            _operators[key] = function_type, function_type.get_call_type(typing, signature.args, {})
        operands = map(self._cast_var, (expression.lhs, expression.rhs), signature.args)
        result = self.context.get_function(*_operators[key])(self.builder, tuple(operands))
        return self.context.cast(self.builder, result, signature.return_type, result_type)

    def create_cpython_wrapper(self, release_gil: bool = False) -> None:
        add_wrapper(self.context, self.library, self.fndesc, self.env)


@register_pass(mutates_CFG=True, analysis_only=False)
class LowerLean(typed_passes.NativeLowering):
    _name = "skmap_lower_lean"
    lowering_class = _Lower
