"""Stopping on SIGTERM, after a whole step, in one process or in many.

Lightning does not pass the signal from the process that starts a DDP run to its workers, and its
own handler can leave one worker waiting for another.
"""

import multiprocessing
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import lightning


class StopOnSigterm(lightning.Callback):
    """Ends the run once any of its processes gets SIGTERM, and has the first process save."""

    def __init__(
        self, save: Callable[[lightning.Trainer, lightning.LightningModule], None]
    ) -> None:
        self.save = save
        self._flag = multiprocessing.RawValue("b", 0)  # In memory that the workers share.

    @property
    def requested(self) -> bool:
        return bool(self._flag.value)

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Handle the signal in the process that starts the run."""
        earlier = self._listen()
        try:
            yield
        finally:
            if earlier is not None:
                signal.signal(signal.SIGTERM, earlier)

    def on_train_start(self, trainer: lightning.Trainer, task: lightning.LightningModule) -> None:
        self._listen()  # Lightning has installed its own handler by now.

    def on_train_batch_end(
        self, trainer: lightning.Trainer, task: lightning.LightningModule, *_: Any
    ) -> None:
        # The flag may be set between two workers' readings, and they must stop at the same step.
        if trainer.strategy.reduce_boolean_decision(self.requested, all=False):
            trainer.should_stop = True
            if trainer.is_global_zero:
                self.save(trainer, task)

    def _listen(self) -> Any:
        """Install the handler and return the earlier one. Only the main thread can install one."""
        if threading.current_thread() is not threading.main_thread():
            return None
        return signal.signal(signal.SIGTERM, self._request)

    def _request(self, *_: object) -> None:
        self._flag.value = 1
