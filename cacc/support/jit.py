"""How cacc compiles with numba."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from numba import njit
from numba.core.caching import FunctionCache

# Not all of fastmath, which would assume away the NaNs by which divergence is noticed.
_compiled: Any = partial(njit, error_model="numpy", fastmath={"contract", "nsz"}, nogil=True)
inner: Any = _compiled(no_cpython_wrapper=True, no_cfunc_wrapper=True)


class _HealingCache(FunctionCache):
    """A damaged file, or a full disk, costs one more compilation and no run."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # unpickling fails in many ways
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)


def cached(function: Callable[..., None]) -> Any:
    """The cache watches only the function's own file, so all that it calls belongs there."""
    compiled = _compiled(function)
    # Neither the installation nor the user's cache folder may be writable.
    with suppress(RuntimeError):
        compiled._cache = _HealingCache(function)
    return compiled
