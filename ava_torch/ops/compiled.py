"""Compiling loops with numba, and sharing their rows among torch's number of threads."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import pairwise
from typing import Any, TypeVar

import numba
import torch
from numpy.typing import NDArray

Array = NDArray[Any]
_Loop = TypeVar("_Loop", bound=Callable[..., Any])
_FEWEST_ROWS = 1024  # Fewer do not pay for starting a thread.


def compiled(*, reorder: bool = False) -> Callable[[_Loop], _Loop]:
    """A decorator. With ``reorder``, sums may be taken in any order, and so in vectors."""
    fastmath = {"reassoc", "contract"} if reorder else set()

    def decorate(loop: _Loop) -> Any:
        dispatcher = numba.njit(loop, nogil=True, error_model="numpy", fastmath=fastmath)
        with suppress(RuntimeError):  # If neither the package nor the home can be written to.
            dispatcher.enable_caching()
        return dispatcher

    return decorate


def over_rows(loop: Callable[..., None], rows: int, *arguments: object) -> None:
    """Call ``loop(first, stop, *arguments)`` over all the rows, in threads if they are many."""
    count = max(min(torch.get_num_threads(), rows // _FEWEST_ROWS), 1)
    own, *others = pairwise(rows * part // count for part in range(count + 1))
    if not others:
        loop(*own, *arguments)
        return
    with ThreadPoolExecutor(len(others)) as pool:
        running = [pool.submit(loop, *share, *arguments) for share in others]
        loop(*own, *arguments)
    for future in running:
        future.result()
