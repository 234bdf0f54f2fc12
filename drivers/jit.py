"""The `kernel` decorator: numba compilation, with a disk cache that is never stale and never in the way."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from drivers.kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile `function` on first use. Division by zero gives infinity or NaN, as in numpy; indices are unchecked."""
    dispatcher = numba.njit(error_model="numpy", no_cfunc_wrapper=True)(function)
    dispatcher._cache = KernelCache(function)
    return cast(Function, dispatcher)
