"""Hand items to workers in batches, so that a failure loses only the item that caused it."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from dataclasses import dataclass
from functools import partial
from typing import Generic, TypeVar

from ava_torch.core.device import clear_traceback, is_out_of_memory
from ava_torch.core.errors import AvaError
from ava_torch.corpus.workers import Workers

Item = TypeVar("Item")
Result = TypeVar("Result")

_MIN_LENGTH_RATIO = 0.5  # The shortest item of a batch is at least this share of its longest.
_RECOUNT_S = 2.0
_CRASHED = (
    "the process that worked on it died. If the memory ran out, use fewer --workers. "
    "Otherwise this is a fault in ava-torch: please report it."
)


def run_batches(
    workers: Workers,
    work: Callable[[list[Item]], list[Result]],
    items: Iterable[Item],
    *,
    give_up: Callable[[Item, BaseException], Result],
    batch_size: int,
    batch_s: float = math.inf,
    length_s: Callable[[Item], float] = lambda _: 0,
) -> Iterator[Result]:
    """Yield the results of ``work`` on all the items, as they arrive.

    The longest items go first, so that no worker is left with a long one at the end. A batch holds
    items of similar length: at most ``batch_size`` of them, and ``batch_s`` in all. Running out of
    memory halves the size from then on. After any other failure the batch's items are tried singly,
    and one that fails by itself is passed to ``give_up``.
    """
    queue = _Queue(deque(sorted(items, key=length_s, reverse=True)), length_s, batch_size, batch_s)
    singles: deque[Item] = deque()
    suspects: deque[Item] = deque()
    running: dict[Future[list[Result]], list[Item]] = {}
    isolated = None
    while queue.items or singles or suspects or running:
        count = workers.count()
        if suspects:
            # A crash also kills the other running tasks, so each suspect is run alone to find the
            # cause.
            if not running:
                batch = [suspects.popleft()]
                running[isolated := workers.submit(partial(_attempt, work, batch))] = batch
        elif isolated not in running:
            # A spare batch for each worker saves it from waiting for the next.
            while (singles or queue.items) and len(running) < 2 * count - 1:
                batch = [singles.popleft()] if singles else queue.take(count)
                running[workers.submit(partial(_attempt, work, batch))] = batch

        for future in wait(running, _RECOUNT_S, FIRST_COMPLETED).done:
            batch = running.pop(future)
            if (error := _failure_of(future)) is None:
                yield from future.result()
            elif isinstance(error, workers.crashes) and future is not isolated:
                suspects.extend(batch)
            elif isinstance(error, workers.crashes):
                yield give_up(batch[0], AvaError(_CRASHED))
            elif len(batch) == 1:
                yield give_up(batch[0], error)
            elif is_out_of_memory(error):
                queue.put_back_and_halve(batch)
            else:
                singles.extend(batch)


def _attempt(work: Callable[[list[Item]], list[Result]], batch: list[Item]) -> list[Result]:
    try:
        return work(batch)
    except Exception as error:
        clear_traceback(error)
        raise


def _failure_of(future: Future[list[Result]]) -> BaseException | None:
    return CancelledError("the task was cancelled") if future.cancelled() else future.exception()


@dataclass
class _Queue(Generic[Item]):
    items: deque[Item]
    length_s: Callable[[Item], float]
    batch_size: int
    batch_s: float

    def take(self, workers: int) -> list[Item]:
        """The next batch: no more than a fair share, so that the workers finish together."""
        most = min(self.batch_size, math.ceil(len(self.items) / workers))
        batch = [self.items.popleft()]
        longest_s = self.length_s(batch[0])
        while (
            len(batch) < most
            and (len(batch) + 1) * longest_s <= self.batch_s
            and self.length_s(self.items[0]) >= _MIN_LENGTH_RATIO * longest_s
        ):
            batch.append(self.items.popleft())
        return batch

    def put_back_and_halve(self, batch: list[Item]) -> None:
        self.items = deque(sorted([*batch, *self.items], key=self.length_s, reverse=True))
        self.batch_size = min(self.batch_size, len(batch) // 2)
