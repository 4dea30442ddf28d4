"""Compiling loops with numba."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import numba
from numpy.typing import NDArray

Array = NDArray[Any]
_Loop = TypeVar("_Loop", bound=Callable[..., Any])


def compiled(*, reorder: bool = False) -> Callable[[_Loop], _Loop]:
    """Compile a function with numba. ``reorder`` lets it reorder sums, and so vectorise them."""
    fastmath = {"reassoc", "contract"} if reorder else set()

    def decorate(loop: _Loop) -> Any:
        dispatcher = numba.njit(loop, nogil=True, error_model="numpy", fastmath=fastmath)
        # Caching fails if neither the package's folder nor the home folder is writable.
        with suppress(RuntimeError):
            dispatcher.enable_caching()
        return dispatcher

    return decorate
