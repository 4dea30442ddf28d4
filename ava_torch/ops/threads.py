"""Run whole pieces of a recording on separate threads.

Torch's own threads synchronise after every operation, which for tensors of this size costs as much
as they save.
"""

from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import chain, islice
from typing import TypeVar

import torch

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
# More threads would not help: each holds a piece in memory, and Python code runs on one at a time.
_MOST_THREADS = 4


def in_threads(
    function: Callable[[_Item], _Result], items: Iterable[_Item], on_cpu: Callable[[_Item], bool]
) -> list[_Result]:
    """``function`` of each item, without gradients. Items are taken only as threads come free."""
    items, threads = iter(items), torch.get_num_threads()
    first = list(islice(items, 2))
    if threads == 1 or len(first) < 2 or not on_cpu(first[0]):
        return [function(item) for item in chain(first, items)]
    items, count = chain(iter(first), items), min(threads, _MOST_THREADS)
    del first
    results: list[_Result] = []
    running: deque[Future[_Result]] = deque()
    torch.set_num_threads(threads // count)
    try:
        with ThreadPoolExecutor(count) as pool:
            for item in items:
                running.append(pool.submit(torch.no_grad()(function), item))
                if len(running) > count:
                    results.append(running.popleft().result())
            return results + [future.result() for future in running]
    finally:
        torch.set_num_threads(threads)
