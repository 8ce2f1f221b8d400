"""Numba, set up one way: cached on disk, and announced when it has to compile."""

from collections.abc import Callable
from typing import Any

from numba import njit

from dmpc.linalg.fingerprint import read_extensions
from dmpc.linalg.kernel_cache import KernelCache


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function on first use. Division by zero gives infinity, as in NumPy."""
    read_extensions(function.__module__)
    compiled: Any = njit(error_model="numpy", nogil=True)(function)
    compiled._cache = KernelCache(compiled)  # Numba has no public way to choose a cache.
    return compiled


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """A part of a kernel. Python cannot call it, and it is cached within its callers."""
    read_extensions(function.__module__)
    options: dict[str, Any] = {
        "no_cpython_wrapper": True,
        "no_cfunc_wrapper": True,
        "forceinline": True,
    }
    return njit(error_model="numpy", **options)(function)
