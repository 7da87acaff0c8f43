"""Kernels' machine code on disk: one file for each kernel and signature, named by what it was made from.

numba's own cache watches only the kernel's file, and would go on running old copies of the kernels and
constants that it takes from others. It also trusts what it reads, so one damaged file fails every run.
"""

import gc
import hashlib
import pickle
import sys
import uuid
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from filelock import FileLock, Timeout
from numba import types
from numba.core.caching import CompileResultCacheImpl
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys
from numba.core.serialize import dumps
from numba.core.sigutils import normalize_signature

from lvdist.compiled.digest import digest
from lvdist.compiled.helper import before_compiling, before_waiting

_CHECKSUM_BYTES = 32
_SECONDS_FOR_ANOTHER_TO_COMPILE = 120
_VERSIONS = numba.__version__, llvmlite.__version__, np.__version__


class _Callee(CPUDispatcher):
    """A kernel as other kernels call it. It becomes a part of their code, and needs no file of its own."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        # Otherwise it is compiled anew for each constant that is passed to it.
        return super().get_call_template(tuple(map(types.unliteral, args)), kws)


class CachedKernel(CPUDispatcher):
    overloads: Any
    targetctx: Any

    def compile(self, sig: Any) -> Any:
        arguments = tuple(normalize_signature(sig)[0])
        with global_compiler_lock:
            if arguments not in self.overloads and not self._load_from_disk(arguments):
                with self._turn_to_compile(), _no_garbage_collection():
                    if arguments not in self.overloads and not self._load_from_disk(arguments):
                        super().compile(sig)
                        self._save_to_disk(arguments)
            return self.overloads[arguments].entry_point

    @cached_property
    def callee(self) -> _Callee:
        """Without the code that unpacks Python's arguments, which is often longer than the kernel."""
        return _Callee(self.py_func, {}, {**self.targetoptions, "no_cpython_wrapper": True})

    @property
    def _numba_type_(self) -> Any:
        return types.Dispatcher(self.callee)

    @contextmanager
    def _turn_to_compile(self) -> Iterator[None]:
        """Processes that need the same kernel wait for one of them, unless it hangs or nothing can lock."""
        with ExitStack() as stack:
            if self._disk is not None:
                before_compiling()
                lock = FileLock(Path(self._disk.locator.get_cache_path(), f"{self._name_on_disk[0]}-lock"))
                with suppress(OSError, NotImplementedError):
                    try:
                        lock.acquire(timeout=0)
                    except Timeout:
                        before_waiting()
                        lock.acquire(timeout=_SECONDS_FOR_ANOTHER_TO_COMPILE)
                    stack.callback(lock.release)
            yield

    @cached_property
    def _disk(self) -> CompileResultCacheImpl | None:
        """numba chooses the folder, and turns machine code into bytes and back."""
        try:
            return CompileResultCacheImpl(self.py_func)
        except RuntimeError:
            _warn_of_no_room()
            return None

    @cached_property
    def _name_on_disk(self) -> tuple[str, str]:
        """Of the kernel, and of this version of it."""
        module = self.py_func.__module__.rpartition(".")[2]
        return f"{module}.{self.py_func.__name__}.{sys.implementation.cache_tag}", digest(self)

    def _file_for(self, disk: CompileResultCacheImpl, arguments: tuple[Any, ...]) -> Path:
        target = digest(arguments, self.targetctx.codegen().magic_tuple(), _VERSIONS)
        return Path(disk.locator.get_cache_path(), ".".join([*self._name_on_disk, target, "kernel"]))

    def _load_from_disk(self, arguments: tuple[Any, ...]) -> bool:
        if self._disk is None:
            return False
        file = self._file_for(self._disk, arguments)
        try:
            stored = file.read_bytes()
        except OSError:
            return False
        checksum, payload = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
        if checksum != _checksum(file, payload):
            return False
        rtsys.initialize(self.targetctx)  # numba would load all its compiler too, for a third of a second
        try:
            result = self._disk.rebuild(self.targetctx, pickle.loads(payload))
        except (ImportError, AttributeError):  # it names a class that has moved since
            return False
        self.targetctx.insert_user_function(result.entry_point, result.fndesc, [result.library])
        self.add_overload(result)
        return True

    def _save_to_disk(self, arguments: tuple[Any, ...]) -> None:
        result = self.overloads[arguments]
        if self._disk is None or not self._disk.check_cachable(result):
            return
        file, payload = self._file_for(self._disk, arguments), dumps(self._disk.reduce(result))
        unfinished = file.with_suffix(f".{uuid.uuid4().hex[:8]}")
        name, version = self._name_on_disk
        try:
            file.parent.mkdir(parents=True, exist_ok=True)
            for other in file.parent.glob(f"{name}.*"):
                if version not in other.name:
                    other.unlink(missing_ok=True)
            unfinished.write_bytes(_checksum(file, payload) + payload)
            unfinished.replace(file)
        except OSError:
            _warn_of_no_room()
            with suppress(OSError):
                unfinished.unlink()


@contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """The compiler makes millions of objects, and looking through them takes a tenth of its time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def _checksum(file: Path, payload: bytes) -> bytes:
    return hashlib.sha256(file.name.encode() + payload).digest()


def _warn_of_no_room() -> None:
    warnings.warn(
        "lvdist has nowhere to keep its compiled code, so every process will compile it again: "
        "set NUMBA_CACHE_DIR to a folder that can be written",
        stacklevel=1,
    )
