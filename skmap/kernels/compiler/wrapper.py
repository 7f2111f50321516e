"""The entry from Python into a lean kernel. numba's own often takes longer to compile than the kernel."""

from typing import Any

from llvmlite import ir
from numba.core import callwrapper, cgutils, types

WRAPPER_MODULE = "wrapper"


class _Wrapper(callwrapper.PyCallWrapper):
    def build_wrapper(self, api: Any, builder: Any, closure: Any, args: Any, keywords: Any) -> None:
        """The dispatcher has matched the number and types of the arguments, and none needs releasing."""
        context, description = self.context, self.fndesc
        environment = self.get_env(api, builder)
        failed, slots = cgutils.false_bit, []
        for index, argument in enumerate(description.argtypes):
            slots.append(builder.alloca(context.get_value_type(argument)))
            failed = builder.or_(failed, _unbox(api, argument, api.tuple_getitem(args, index), slots[-1]))
        with cgutils.if_unlikely(builder, failed):
            builder.ret(api.get_null_object())

        values = [builder.load(slot) for slot in slots]
        thread = api.save_thread()
        status, result = context.call_conv.call_function(
            builder, self.func, description.restype, description.argtypes, values, attrs=("noinline",)
        )
        api.restore_thread(thread)
        with builder.if_then(status.is_ok, likely=True):
            with builder.if_then(status.is_none):
                api.return_none()
            builder.ret(api.from_native_return(self._simplified_return_type(), result, environment))
        context.call_conv.raise_error(builder, api, status)
        builder.ret(api.get_null_object())


def _unbox(api: Any, kind: Any, source: Any, slot: Any) -> Any:
    """Fill ``slot`` from a Python object. Returns whether that raised an exception."""
    builder, failed = api.builder, cgutils.false_bit
    if isinstance(kind, types.Array):
        api.numba_array_adaptor(source, builder.bitcast(slot, api.voidptr))  # fails only for other types
    elif isinstance(kind, types.BaseTuple):
        for index, item in enumerate(kind):
            field = cgutils.gep_inbounds(builder, slot, 0, index)
            failed = builder.or_(failed, _unbox(api, item, api.tuple_getitem(source, index), field))
    elif not isinstance(kind, types.Omitted):
        native = api.to_native_value(kind, source)
        builder.store(native.value, slot)
        failed = native.is_error
    return failed


def add_wrapper(context: Any, library: Any, description: Any, environment: Any) -> None:
    module = context.create_module(WRAPPER_MODULE)
    function_type = context.call_conv.get_function_type(description.restype, description.argtypes)
    kernel = ir.Function(module, function_type, description.llvm_func_name)
    _Wrapper(context, module, kernel, description, environment, call_helper=None, release_gil=True).build()
    library.add_ir_module(module)
