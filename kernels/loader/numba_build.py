"""Compiles kernels with Numba, for `compiler`. Every compile option is set here."""

import gc
import importlib
import os
import pickle
import sys
from collections.abc import Iterator
from itertools import count
from typing import Any

import llvmlite.binding as llvm
import numba
from numba import types
from numba.core import codegen, event
from numba.extending import intrinsic, register_jitable
from numba.np.arrayobj import populate_array

from kernels.loader import decorators, machine_code
from kernels.loader.compiler import CODE_FOLLOWS
from kernels.loader.numba_types import numba_type

# Without Numba's runtime there is no allocation and no reference counting, so nothing to link against.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def optimised_module(kernel: decorators.Kernel[...]) -> Any:
    """Returns the kernel as an LLVM module.

    Its one public function is `status entry(result*, error*, packed arguments*)`.
    """
    # Numba would optimise each helper again inside each of its callers. Once, at the end, is enough.
    os.environ.update(NUMBA_OPT="0", NUMBA_DISABLE_JIT="0")
    numba.core.config.reload_config()
    while decorators.inner_functions:
        register_jitable(**_OPTIONS)(decorators.inner_functions.pop())
    function, arguments = kernel.function, types.Tuple([numba_type(kind) for kind in kernel.parameters])

    def unpack_arguments(_typing_context: Any, words: Any) -> Any:
        return arguments(words), lambda context, builder, _signature, values: _unpack(
            context, builder, arguments, values[0], count()
        )

    unpack = intrinsic(unpack_arguments)

    def entry(words: Any) -> int:
        return function(*unpack(words))

    signature = types.int64(types.CPointer(types.int64))
    compiled = numba.njit(signature, **_OPTIONS)(entry).overloads[signature.args]
    module = llvm.parse_assembly(compiled.library.get_llvm_str())
    for defined in module.functions:
        if defined.name == compiled.fndesc.mangled_name:
            defined.name = machine_code.ENTRY_NAME
        elif not defined.is_declaration:
            defined.linkage = "internal"
    # Unrolling whole loops slows compiling, and gains nothing over interleaving them.
    tuning = llvm.PipelineTuningOptions(speed_level=2)
    tuning.loop_unrolling, tuning.loop_interleaving = False, True
    builder = llvm.create_pass_builder(machine_code.target_machine(), tuning)
    builder.getModulePassManager().run(module, builder)
    for needed in module.functions:
        if needed.is_declaration and needed.name.startswith(("numba_", "NRT_", "Py", "_Py")):
            raise RuntimeError(f"a kernel cannot use {needed.name}, which exists only beside Numba")
    return module


def _unpack(context: Any, builder: Any, kind: Any, words: Any, position: Iterator[int]) -> Any:
    """Emit code that rebuilds a value from the words that `decorators` packed."""

    def next_word() -> Any:
        return builder.load(builder.gep(words, [context.get_constant(types.intp, next(position))]))

    if isinstance(kind, types.BaseTuple):
        fields = [_unpack(context, builder, field, words, position) for field in kind]
        return context.make_tuple(builder, kind, fields)
    if isinstance(kind, types.Record):
        return builder.inttoptr(next_word(), context.get_value_type(kind))
    if not isinstance(kind, types.Array):
        return builder.bitcast(next_word(), context.get_value_type(kind))
    array = context.make_array(kind)(context, builder)
    data = builder.inttoptr(next_word(), array.data.type)
    shape = [next_word() for _ in range(kind.ndim)]
    strides = [context.get_constant(types.intp, context.get_abi_sizeof(context.get_data_type(kind.dtype)))]
    for extent in reversed(shape[1:]):
        strides.insert(0, builder.mul(strides[0], extent))
    populate_array(array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None)
    return array._getvalue()


def serve() -> None:
    """Answer each line of standard input, a module and a kernel's name, with that kernel's machine code."""
    gc.disable()  # collecting takes a third of the time, and the process is short-lived
    # Numba would also turn each helper into machine code that nothing calls.
    codegen.JITCodeLibrary._finalize_specific = lambda _library: None
    codegen.JITCPUCodegen.set_env = lambda *_: None
    codegen.CPUCodeLibrary._optimize_functions = codegen.CPUCodeLibrary._optimize_final_module = lambda *_: (
        None
    )
    event.broadcast = lambda _event: None
    for line in sys.stdin:
        module, name = line.split()
        chosen = getattr(importlib.import_module(module), name)
        code = machine_code.target_machine().emit_object(optimised_module(chosen))
        sys.stdout.flush()
        sys.stdout.buffer.write(CODE_FOLLOWS + pickle.dumps(code))
        sys.stdout.flush()


if __name__ == "__main__":
    serve()
