"""Array types, and the decorator that compiles a kernel."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np

Floats = np.ndarray[Any, np.dtype[np.float64]]
Singles = np.ndarray[Any, np.dtype[np.float32]]
Integers = np.ndarray[Any, np.dtype[np.int64]]

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile with numba on first use, and keep the machine code on disk for the next start.

    numba notices a change only in the kernel's own file, so kernels that call each other share a file.
    """
    import numba  # takes half a second, which commands that count nothing need not wait for

    return cast(Function, numba.njit(cache=True, error_model="numpy")(function))
