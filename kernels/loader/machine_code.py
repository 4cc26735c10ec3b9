"""Keeps compiled kernels on disk and loads them into the process."""

import contextlib
import ctypes
import functools
import hashlib
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm

ENTRY_NAME = "kernel_entry"
Entry = Callable[[Any, Any, Any], int]

_ENTRY_TYPE = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_void_p)
_SOURCES = Path(__file__).parents[1]
_CHECKSUM_BYTES = 32
# An engine owns the memory of the code that it loaded.
_engines: list[Any] = []


def target_machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(
        cpu=llvm.get_host_cpu_name(),
        features=llvm.get_host_cpu_features().flatten(),
        opt=3,
        reloc="static" if target.name.startswith("x86") else "default",
        codemodel="jitdefault",
        jit=True,
    )


def load(name: str, build: Callable[[], bytes]) -> Entry:
    """The kernel's entry point, from the cache or else from `build`."""
    file_name = f"{name}-{_fingerprint()}.kernel"
    code = _read(file_name)
    if code is None:
        code = build()
        _write(file_name, code)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    _engines.append(engine)
    return _ENTRY_TYPE(engine.get_function_address(ENTRY_NAME))


@functools.cache
def _fingerprint() -> str:
    """Covers every source file of the package, so that no change can leave a stale kernel."""
    digest = hashlib.sha256()
    for source in sorted(_SOURCES.rglob("*.py")):
        digest.update(source.read_bytes())
    machine = (llvm.get_process_triple(), llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten())
    digest.update(repr((machine, llvmlite.__version__, os.environ.get("NUMBA_BOUNDSCHECK"))).encode())
    return digest.hexdigest()[:24]


def _folders() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen) / "valuation"
        return
    yield _SOURCES / "__pycache__"
    with contextlib.suppress(RuntimeError):
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "valuation"
    if sys.platform != "win32":
        with contextlib.suppress(OSError):
            shared = Path(tempfile.gettempdir()) / f"valuation-kernels-{os.getuid()}"
            shared.mkdir(mode=0o700, exist_ok=True)
            # The files are code that will run, so nobody else may be able to write there.
            if shared.lstat().st_uid == os.getuid() and not shared.lstat().st_mode & 0o022:
                yield shared


def _read(file_name: str) -> bytes | None:
    for folder in _folders():
        with contextlib.suppress(OSError):
            stored = (folder / file_name).read_bytes()
            checksum, code = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
            if hashlib.sha256(code).digest() == checksum:
                return code
    return None


def _write(file_name: str, code: bytes) -> None:
    """Store the code in the first folder that takes it. With none, the next process compiles again."""
    for folder in _folders():
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            draft = folder / f"{file_name}.{os.getpid()}"
            draft.write_bytes(hashlib.sha256(code).digest() + code)
            draft.replace(folder / file_name)
            return
