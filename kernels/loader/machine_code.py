"""Makes machine code for this processor, and loads it into the process."""

import functools
import os
import sys
from collections.abc import Callable
from typing import Any

import llvmlite
import llvmlite.binding as llvm

from kernels.loader import cache

ENTRY_NAME = "kernel_entry"


@functools.cache
def _processor() -> tuple[str, str]:
    """Returns the processor's name and features.

    A processor that NUMBA_CPU_NAME names has only its own features, unless NUMBA_CPU_FEATURES gives others.
    """
    name, features = (os.environ.get(f"NUMBA_CPU_{key}") for key in ("NAME", "FEATURES"))
    if features is None:
        features = "" if name else llvm.get_host_cpu_features().flatten()
    return name or llvm.get_host_cpu_name(), features


def target_machine(optimise: bool = True) -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target, (name, features) = llvm.Target.from_triple(llvm.get_process_triple()), _processor()
    return target.create_target_machine(
        cpu=name,
        features=features,
        opt=3 if optimise else 0,
        reloc="static" if target.name.startswith("x86") else "default",
        codemodel="jitdefault",
        jit=True,
    )


def assembled(text: str, optimise: bool) -> bytes:
    """Returns the machine code for LLVM text that needs no optimising beyond its choice of instructions."""
    context = llvm.create_context()
    with llvm.parse_assembly(text, context) as module:
        module.triple = llvm.get_process_triple()
        module.verify()
        return target_machine(optimise).emit_object(module)


def cached(name: str, build: Callable[[], bytes]) -> bytes:
    """Returns the code from the cache, or else calls `build` for it and stores it."""
    # Numba compiles Python's bytecode, so each Python has machine code of its own.
    built_for = (llvm.get_process_triple(), _processor(), llvmlite.__version__, sys.implementation.cache_tag)
    file_name = f"{name}-{cache.fingerprint(*built_for)}{cache.SUFFIX}"
    code = cache.read(file_name)
    if code is None:
        code = build()
        cache.write(file_name, code)
    cache.note_use(file_name, code)
    return code


class Code:
    """Machine code in memory. It can be called at `address` for as long as this object lives."""

    def __init__(self, code: bytes) -> None:
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        self._engine.finalize_object()
        self.address: int = self._engine.get_function_address(ENTRY_NAME)
        if not self.address:
            raise RuntimeError("the machine code has no entry point")
