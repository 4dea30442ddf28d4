"""Where batches run: in this process, on every core, or on a Dask cluster."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from itertools import cycle
from multiprocessing.connection import Connection, wait
from typing import Any

import torch

from ava_torch.core.errors import AvaError, UsageError, import_extra

_GPU_THREADS = 4
_CONNECT_TIMEOUT_S = 20
_MOST_PROCESSES_ON_WINDOWS = 61


@dataclass(frozen=True)
class Workers:
    """Somewhere to run tasks.

    Attributes:
        count: How many tasks can run at once just now; a cluster's changes.
        crashes: The errors that mean that a worker died, perhaps through no fault of the task.
        inline: Whether tasks run in the caller's thread, and so can call back.
    """

    submit: Callable[[Callable[[], Any]], Future[Any]]
    count: Callable[[], int]
    crashes: tuple[type[BaseException], ...] = ()
    inline: bool = False


def count_cores() -> int:
    """The cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def local_workers(count: int, device: torch.device) -> AbstractContextManager[Workers]:
    """Local workers: processes on a CPU, where Python takes much of the time; threads on a GPU."""
    if count == 1:
        return _this_thread()
    if device.type == "cpu":
        return _processes(count)
    return _threads(min(count, _GPU_THREADS * count_cards(device)), count_cards(device))


def count_cards(device: torch.device) -> int:
    """The number of GPUs to use. ``cuda`` with no number means all of them."""
    return max(torch.cuda.device_count(), 1) if device == torch.device("cuda") else 1


@contextmanager
def cluster_workers(address: str) -> Iterator[Workers]:
    """The workers of a running Dask scheduler, which itself repeats the tasks of any that die."""
    if not address.strip():  # Dask would start a cluster of its own.
        raise UsageError("the scheduler's address is empty. Give one such as tcp://HOST:8786.")
    distributed = import_extra("distributed", "cluster")
    try:
        client = distributed.Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise AvaError(
            f"no Dask scheduler answers at {address} ({error}). "
            "Start one with `dask scheduler`, and give the address that it prints."
        ) from error

    def count() -> int:
        try:
            return max(1, sum(client.nthreads().values()))
        except (OSError, RuntimeError) as error:
            raise AvaError(
                f"the scheduler at {address} has gone. Run again: finished files are skipped."
            ) from error

    with client:
        yield Workers(client.get_executor(pure=False).submit, count, (distributed.KilledWorker,))


@contextmanager
def _this_thread() -> Iterator[Workers]:
    def submit(task: Callable[[], Any]) -> Future[Any]:
        future: Future[Any] = Future()
        try:
            future.set_result(task())
        except Exception as error:
            future.set_exception(error)
        return future

    yield Workers(submit, lambda: 1, inline=True)


@contextmanager
def _threads(count: int, cards: int) -> Iterator[Workers]:
    numbers = cycle(range(cards))

    def take_card() -> None:
        if cards > 1:
            torch.cuda.set_device(next(numbers))

    with ThreadPoolExecutor(count, initializer=take_card) as pool:
        yield Workers(pool.submit, lambda: count)


@contextmanager
def _processes(count: int) -> Iterator[Workers]:
    # A forked worker has torch imported already, which saves seconds. Only Linux forks safely.
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    if sys.platform == "win32":
        count = min(count, _MOST_PROCESSES_ON_WINDOWS)
    stopped, stop = context.Pipe(duplex=False)

    def new_pool() -> ProcessPoolExecutor:
        return ProcessPoolExecutor(count, context, _start_worker, (stopped,))

    pool = new_pool()

    def submit(task: Callable[[], Any]) -> Future[Any]:
        nonlocal pool
        try:
            return pool.submit(task)
        except BrokenExecutor:
            pool.shutdown()
            pool = new_pool()
            return pool.submit(task)

    with stopped, stop:
        try:
            yield Workers(submit, lambda: count, (BrokenExecutor,))
        except BaseException:
            stop.send(None)
            raise
        finally:
            pool.shutdown(cancel_futures=True)


def _start_worker(stopped: Connection) -> None:
    """Limit the worker to one core, leave Ctrl-C to the parent, and exit when the parent does."""
    torch.set_num_threads(1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent = multiprocessing.parent_process()
    assert parent is not None

    def watch() -> None:
        wait([stopped, parent.sentinel])
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
