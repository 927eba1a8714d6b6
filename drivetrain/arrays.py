"""Array types, and the decorator that compiles a kernel."""

import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np

Floats = np.ndarray[Any, np.dtype[np.float64]]
Singles = np.ndarray[Any, np.dtype[np.float32]]
Integers = np.ndarray[Any, np.dtype[np.int64]]
Flags = np.ndarray[Any, np.dtype[np.bool_]]

Function = TypeVar("Function", bound=Callable[..., Any])
_loading = threading.Lock()


class _Kernel:
    """Stands in until the first call, since numba takes half a second to load and many commands count nothing."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.py_func = function
        self._compiled: Callable[..., Any] | None = None

    def __call__(self, *arguments: Any) -> Any:
        return (self._compiled or self._load())(*arguments)

    def _load(self) -> Callable[..., Any]:
        with _loading:
            # numba looks up the kernels that this one calls among the module's globals.
            module = self.py_func.__globals__
            for name, each in list(module.items()):
                if isinstance(each, _Kernel):
                    each._compiled = each._compiled or _compile(each.py_func)
                    module[name] = each._compiled
        return cast(Callable[..., Any], self._compiled)


def _compile(function: Callable[..., Any]) -> Callable[..., Any]:
    import numba

    try:
        return cast(Callable[..., Any], numba.njit(cache=True, error_model="numpy")(function))
    except RuntimeError:
        # No folder for the cache can be written, as in a read-only container. It is then compiled at each start.
        return cast(Callable[..., Any], numba.njit(error_model="numpy")(function))


def kernel(function: Function) -> Function:
    """Compile with numba on first use, and keep the machine code on disk for the next start.

    numba notices a change only in the kernel's own file, so kernels that call each other share a file.
    """
    return cast(Function, _Kernel(function))
