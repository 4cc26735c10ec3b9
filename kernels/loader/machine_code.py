"""Loads a kernel's machine code into the process."""

import ctypes
import os
import sys
from collections.abc import Callable
from typing import Any

import llvmlite
import llvmlite.binding as llvm

from kernels.loader import cache

ENTRY_NAME = "kernel_entry"
Entry = Callable[[Any, Any, Any], int]

_ENTRY_TYPE = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_void_p)
# An engine owns the memory of the code that it loaded.
_engines: list[Any] = []


def _processor() -> tuple[str, str]:
    """Its name and features. One that is named has only its own features, unless they are given too."""
    name, features = (os.environ.get(f"NUMBA_CPU_{key}") for key in ("NAME", "FEATURES"))
    if features is None:
        features = "" if name else llvm.get_host_cpu_features().flatten()
    return name or llvm.get_host_cpu_name(), features


def target_machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target, (name, features) = llvm.Target.from_triple(llvm.get_process_triple()), _processor()
    return target.create_target_machine(
        cpu=name,
        features=features,
        opt=3,
        reloc="static" if target.name.startswith("x86") else "default",
        codemodel="jitdefault",
        jit=True,
    )


def load(name: str, build: Callable[[], bytes]) -> Entry:
    """The kernel's entry point, from the cache or else from `build`."""
    # Numba compiles Python's bytecode, so each Python has machine code of its own.
    built_for = (llvm.get_process_triple(), _processor(), llvmlite.__version__, sys.implementation.cache_tag)
    file_name = f"{name}-{cache.fingerprint(*built_for)}.kernel"
    code = cache.read(file_name)
    if code is None:
        code = build()
        cache.write(file_name, code)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    _engines.append(engine)
    if not (address := engine.get_function_address(ENTRY_NAME)):
        raise RuntimeError(f"the machine code of {name} has no entry point")
    return _ENTRY_TYPE(address)
