"""Loops compiled by numba: on first use, for one signature, and cached on disk.

A kernel's annotations are its signature. Arrays are C-contiguous, and read-only unless marked ``Out``, so that one
compiled loop serves every caller. Indexes are not checked. numba itself is imported only when a kernel is needed.
"""

import inspect
import threading
from collections.abc import Callable
from typing import Annotated, Any, Generic, ParamSpec, TypeVar, get_args

import numpy as np
from numpy.typing import NDArray

P = ParamSpec("P")
R = TypeVar("R")
F = TypeVar("F", bound=Callable[..., Any])

Floats = Annotated[NDArray[np.float64], 1, "float64"]
Matrix = Annotated[NDArray[np.float64], 2, "float64"]
Cells = Annotated[NDArray[np.int32], 1, "int32"]
CellMatrix = Annotated[NDArray[np.int32], 2, "int32"]
Keys = Annotated[NDArray[np.int64], 1, "int64"]
Bytes = Annotated[NDArray[np.uint8], 1, "uint8"]
ByteMatrix = Annotated[NDArray[np.uint8], 2, "uint8"]
Out = Annotated[R, "written"]

_SCALARS = {int: "int64", float: "float64", bool: "boolean"}
_compiling = threading.RLock()
_unregistered: list[Callable[..., Any]] = []


def inlined(function: F) -> F:
    """Let kernels call this function. It must be in their file, as numba's cache watches no other."""
    _unregistered.append(function)
    return function


class Kernel(Generic[P, R]):
    """Decorates a loop. It runs without the GIL, and division by zero gives NaN or infinity."""

    def __init__(self, loop: Callable[P, R]) -> None:
        self._loop = loop
        self._compiled: Callable[P, R] | None = None

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> R:
        return (self._compiled or self.compile())(*args, **kwargs)

    def compile(self) -> Callable[P, R]:
        """Load the loop from the cache, or else compile it, which takes about a second."""
        with _compiling:
            if self._compiled is None:
                import numba
                from numba.extending import register_jitable

                while _unregistered:
                    register_jitable(error_model="numpy", forceinline=True)(_unregistered.pop())
                signature = tuple(_numba_type(p.annotation) for p in inspect.signature(self._loop).parameters.values())
                options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
                try:
                    self._compiled = numba.njit(signature, cache=self._loop.__closure__ is None, **options)(self._loop)
                except (RuntimeError, OSError):  # no folder for the cache can be written
                    self._compiled = numba.njit(signature, **options)(self._loop)
            return self._compiled


def _numba_type(annotation: Any) -> Any:
    import numba

    if annotation in _SCALARS:
        return getattr(numba.types, _SCALARS[annotation])
    _, dimensions, dtype, *written = get_args(annotation)
    return numba.types.Array(getattr(numba.types, dtype), dimensions, "C", readonly=not written)
