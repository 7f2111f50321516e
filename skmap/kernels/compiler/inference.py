"""Type inference that asks each question once, and compiles no more variants of a callee than it must."""

import contextlib
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

from numba.core import errors, typeinfer, types
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.extending import is_jitted

# numba would swap the warning filters around each visit of each statement.
_PLAIN_WARNINGS = SimpleNamespace(catch_warnings=lambda **_: contextlib.nullcontext())
_answers: dict[tuple[Any, ...], Any] = {}


class _RememberingContext:
    """A typing context. numba's tries dozens of overloads anew whenever it visits an operator."""

    def __init__(self, context: Any, counts_references: bool) -> None:
        self._context, self._counts_references = context, counts_references

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def _remember(self, resolve: Callable[..., Any], *question: Any) -> Any:
        key = (resolve.__name__, self._counts_references, *question)
        if key not in _answers:
            _answers[key] = resolve(*question)
        return _answers[key]

    def resolve_setitem(self, target: Any, index: Any, value: Any) -> Any:
        return self._remember(self._context.resolve_setitem, target, index, value)

    def resolve_function_type(self, function: Any, arguments: Any, keywords: Any) -> Any:
        if keywords:
            return self._context.resolve_function_type(function, arguments, keywords)
        return self._remember(self._resolve_call, function, tuple(arguments))

    def _resolve_call(self, function: Any, arguments: tuple[Any, ...]) -> Any:
        if isinstance(function, types.Dispatcher) and function.dispatcher.targetoptions.get("forceinline"):
            # Inlining spreads a constant anyway. A variant of its own is for helpers that cannot do without.
            with contextlib.suppress(errors.TypingError, errors.ForceLiteralArg):
                return self._context.resolve_function_type(
                    function, tuple(map(types.unliteral, arguments)), {}
                )
        return self._context.resolve_function_type(function, arguments, {})


class _Inferer(typeinfer.TypeInferer):
    def typeof_global(self, statement: Any, target: Any, variable: Any) -> None:
        """A kernel that calls another needs neither that one's entry from Python nor its machine code."""
        if is_jitted(variable.value) and hasattr(variable.value, "as_subroutine"):
            variable.value = variable.value.as_subroutine()
        super().typeof_global(statement, target, variable)


@register_pass(mutates_CFG=True, analysis_only=False)
class InferTypes(FunctionPass):
    _name = "skmap_infer_types"

    def __init__(self) -> None:
        FunctionPass.__init__(self)

    def run_pass(self, state: Any) -> bool:
        inferer = _Inferer(
            _RememberingContext(state.typingctx, state.flags.nrt), state.func_ir, _PLAIN_WARNINGS
        )
        with state.typingctx.callstack.register(state.targetctx.target, inferer, state.func_id, state.args):
            for index, (name, argument) in enumerate(zip(state.func_ir.arg_names, state.args, strict=True)):
                inferer.seed_argument(name, index, argument)
            inferer.build_constraint()
            inferer.propagate()
            state.typemap, state.return_type, state.calltypes = inferer.unify()
        if isinstance(state.return_type, types.Array) and not state.flags.nrt:  # numba's own pass refuses too
            raise errors.TypingError(f"{state.func_id.func_name} is lean, so it cannot return an array")
        return True
