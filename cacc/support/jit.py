"""How cacc compiles with numba."""

from collections.abc import Callable
from functools import partial
from typing import Any

from numba import njit

# Not all of fastmath, which would assume away the NaNs by which divergence is noticed.
_compiled: Any = partial(njit, error_model="numpy", fastmath={"contract", "nsz"}, nogil=True)
inner: Any = _compiled(no_cpython_wrapper=True, no_cfunc_wrapper=True)


def cached(function: Callable[..., None]) -> Any:
    """The cache watches only the function's own file, so all that it calls belongs there."""
    try:
        return _compiled(function, cache=True)
    except RuntimeError:  # neither the installation nor the user's cache folder can be written
        return _compiled(function)
