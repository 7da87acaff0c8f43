"""How every kernel is compiled, and the array types they share."""

import hashlib
import inspect
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Enough freedom to fuse and vectorise, but NaN and infinity keep their meaning.
_FAST_MATH = {"contract", "reassoc", "arcp", "nsz"}

_digests: dict[str, str] = {}  # by module


def kernel(function: _Function) -> _Function:
    """Compile on first use, keep the result on disk, and run without the GIL."""
    compiled = numba.njit(nogil=True, error_model="numpy", fastmath=_FAST_MATH)(function)
    try:
        compiled.enable_caching()
    except RuntimeError:
        warnings.warn(
            "lvdist has nowhere to keep its compiled code, so every process will compile it again: "
            "set NUMBA_CACHE_DIR to a folder that can be written",
            stacklevel=1,
        )
    else:
        # numba watches only the kernel's own file, and would go on running an old copy of what it calls.
        cast(Any, compiled)._cache._cache_file._source_stamp = _source_digest(function)
    return cast(_Function, compiled)


def _source_digest(function: Callable[..., Any]) -> str:
    """Changes with the function's file, and with every file of kernels that it draws on."""
    module = function.__module__
    if module not in _digests:
        used = {getattr(inspect.getmodule(value), "__name__", "") for value in function.__globals__.values()}
        earlier = "".join(digest for name, digest in sorted(_digests.items()) if name in used)
        source = Path(function.__code__.co_filename).read_bytes()
        _digests[module] = hashlib.sha256(source + earlier.encode()).hexdigest()
    return _digests[module]
