"""A vector load from scattered places."""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from skmap.kernels.vectors import WIDTH, Vector


@intrinsic
def gather(_: Any, values: Any, indices: Any, at: Any) -> Any:
    """``values[indices[at : at + WIDTH]]`` in float64, by single loads."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = ir.Constant(context.get_value_type(signature.return_type), ir.Undefined)
        get = context.get_function(operator.getitem, indices.dtype(indices, types.uintp))
        get_value = context.get_function(operator.getitem, values.dtype(values, indices.dtype))
        for lane in range(WIDTH):
            index = get(builder, [args[1], builder.add(args[2], args[2].type(lane))])
            value = context.cast(builder, get_value(builder, [args[0], index]), values.dtype, types.float64)
            vector = builder.insert_element(vector, value, ir.IntType(32)(lane))
        return vector

    return Vector(types.float64, WIDTH)(values, indices, types.intp), emit
