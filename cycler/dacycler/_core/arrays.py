"""Array types, and the decorator for compiled loops over them."""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
"""An array of floating-point numbers, which is float64 wherever a plugin sees it."""
Integers: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]

HUGE = 1e30
"""A value beyond this is a fill value, or the result of a blow-up."""

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile a function with numba: cached on disk, free of the GIL, sums kept in order."""
    import numba

    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
    try:
        return cast(_Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # No folder is writable, so compile in every process.
        return cast(_Function, numba.njit(**options)(function))
