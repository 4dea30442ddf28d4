"""A recording that is listened to several times, and decoded once."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from tempfile import SpooledTemporaryFile

import numpy as np
import torch
from torch import Tensor

from ava_torch.io.audio.files import AudioStream

_MOST_BYTES_IN_MEMORY = 2**25  # About three minutes. A longer recording waits in a temporary file.


@dataclass(eq=False)
class Replay:
    """Keeps the mono blocks of a stream as they pass, and gives the same ones again."""

    stream: AudioStream
    _kept: SpooledTemporaryFile[bytes] | None = None
    _sizes: list[int] = field(default_factory=list)

    @property
    def sample_rate(self) -> int:
        return self.stream.sample_rate

    @property
    def duration_s(self) -> float | None:
        return self.stream.duration_s

    def blocks(self) -> Iterator[Tensor]:
        if self._kept is None:
            yield from self._decode()
            return
        self._kept.seek(0)
        for size in self._sizes:
            self._kept.readinto((block := np.empty(size, np.float32)).data)
            yield torch.from_numpy(block)

    def close(self) -> None:
        if self._kept:
            self._kept.close()

    def _decode(self) -> Iterator[Tensor]:
        kept = SpooledTemporaryFile(_MOST_BYTES_IN_MEMORY)  # noqa: SIM115 - `close` closes it.
        sizes, count = [], 0
        for block in self.stream.blocks():
            count += 1
            # On a full disk, the recording is simply decoded again.
            with suppress(OSError):
                kept.write(block.contiguous().numpy().data)
                kept.flush()
                sizes.append(len(block))
            yield block
        if len(sizes) == count:
            self._kept, self._sizes = kept, sizes
