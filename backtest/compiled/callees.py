"""Compile a function that compiled code calls only as far as its caller needs.

Numba gives every function a wrapper for Python, optimises it and makes machine code of it. Then it
does the same again for each caller up the chain, with the function linked in. Here only the
function that Python calls is finished, so a kernel's many small parts are optimised once.

A function that is treated so can neither call itself nor use Python objects, as `print` does.
"""

from typing import Any

from llvmlite import binding

from backtest.compiled.internals import are_present

_HAS_LIBRARIES = are_present(
    "numba.core.dispatcher:Dispatcher.get_call_template",
    "numba.core.dispatcher:Dispatcher.get_overload",
    "numba.core.dispatcher:Dispatcher.fold_argument_types",
    "numba.core.codegen:JITCodeLibrary._optimize_functions",
    "numba.core.codegen:JITCodeLibrary._optimize_final_module",
    "numba.core.codegen:JITCodeLibrary._finalize_final_module",
    "numba.core.compiler:Flags.no_compile",
    "numba.core.compiler:compile_extra",
    "numba.core.compiler:CompileResult._reduce",
    "numba.core.cpu:CPUContext.insert_user_function",
    "numba.core.typing:make_concrete_template",
    otherwise="the first run compiles for twice as long",
)


def link_into_callers(dispatcher: Any) -> None:
    """Change how compiled code calls a function. Calls from Python stay as they are."""
    if _HAS_LIBRARIES:
        callee = _Callee(dispatcher)
        dispatcher.get_call_template = callee.get_call_template
        dispatcher.get_overload = callee.get_overload


def reduced_for_python(result: Any) -> tuple:
    """What numba stores of a compiled function, less what only a compiled caller would need.

    Such a caller compiles the function for itself. Loading those parts takes longer than loading
    the machine code, and imports much of numba.
    """
    stored = result._reduce()
    if not _HAS_LIBRARIES:
        return stored
    (name, kind, (machine_code, _)), *others, environments = stored
    # In place of the bitcode: numba also reads from it which symbols the machine code has.
    entries = result.fndesc.llvm_func_name, result.fndesc.llvm_cpython_wrapper_name
    symbols = binding.parse_assembly("\n".join(f'@"{entry}" = global i8 0' for entry in entries))
    code = result.library.get_llvm_str()
    used = tuple(each for each in environments if code.count(each.env_name) > 1)
    return (name, kind, (machine_code, symbols.as_bitcode())), *others, used


class _Callee:
    """Answers the two questions that numba asks a dispatcher when it compiles a call to it."""

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher
        self._compiled: dict[tuple, Any] = {}

    def get_call_template(self, types: tuple, keyword_types: dict) -> tuple:
        """The signature of the function, for arguments of these types."""
        python_signature, types = self._dispatcher.fold_argument_types(types, keyword_types)
        types = tuple(types)
        if types not in self._compiled:
            self._compiled[types] = self._compile(types)
        name, signatures = self._dispatcher.__name__, [self._compiled[types].signature]
        template = typing.make_concrete_template(f"CallTemplate({name})", name, signatures)
        return template, python_signature, types, {}

    def get_overload(self, types: tuple) -> Any:
        """The key under which numba finds its code."""
        return self._compiled[tuple(types)].library

    def _compile(self, types: tuple) -> Any:
        dispatcher = self._dispatcher
        flags: Any = compiler.Flags()
        dispatcher.targetdescr.options.parse_as_flags(flags, dispatcher.targetoptions)
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        target = dispatcher.targetctx
        library = _UnfinishedLibrary(target.codegen(), dispatcher.__name__)
        result = compiler.compile_extra(
            dispatcher.typingctx, target, dispatcher.py_func, types, None, flags, {}, library
        )
        target.insert_user_function(library, result.fndesc, [library])
        return result


if _HAS_LIBRARIES:
    from numba.core import compiler, typing
    from numba.core.codegen import JITCodeLibrary

    class _UnfinishedLibrary(JITCodeLibrary):
        """Code that can be linked into other code, but cannot run by itself."""

        def _optimize_functions(self, module: Any) -> None:
            pass

        def _optimize_final_module(self) -> None:
            pass

        def _finalize_final_module(self) -> None:
            self._finalized = True
