"""Compiling loops with numba."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import numba
from numpy.typing import NDArray

Array = NDArray[Any]
_Loop = TypeVar("_Loop", bound=Callable[..., Any])


def compiled(*, reorder: bool = False) -> Callable[[_Loop], _Loop]:
    """A decorator. With ``reorder``, sums may be taken in any order, and so in vectors."""
    fastmath = {"reassoc", "contract"} if reorder else set()

    def decorate(loop: _Loop) -> Any:
        dispatcher = numba.njit(loop, nogil=True, error_model="numpy", fastmath=fastmath)
        with suppress(RuntimeError):  # If neither the package nor the home can be written to.
            dispatcher.enable_caching()
        return dispatcher

    return decorate
