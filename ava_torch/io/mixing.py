"""Mix channels to one without losing the sound."""

from collections.abc import Iterable, Iterator

import torch
from torch import Tensor

from ava_torch.io.decoder import BLOCK_SAMPLES

_SILENT = 1e-6  # Of the loudest channel's power: 60 dB down.
_OPPOSED = -0.5  # Correlation with the loudest channel.
_PROBES = 4000  # So many samples of a block tell how its channels relate.


def mix_down(samples: Tensor) -> Tensor:
    """``(channels, samples)`` to ``(samples,)``: the mean, but for two faults of wiring.

    A channel in opposite phase is inverted, since it would cancel the others, and a silent one is
    left out.
    """
    if samples.shape[-1] == 0:
        return samples.sum(0)
    return torch.cat(list(mix_blocks(samples.split(BLOCK_SAMPLES, -1))))


def mix_blocks(blocks: Iterable[Tensor]) -> Iterator[Tensor]:
    """The same for a stream, by what has been heard so far."""
    covariance: Tensor | float = 0.0
    for block in blocks:
        if len(block) == 1:
            yield block[0]
            continue
        block = block if block.is_floating_point() else block.float()
        sample = block.detach()[:, :: block.shape[1] // _PROBES | 1].float()
        sample = sample - sample.mean(-1, keepdim=True)
        covariance = total = covariance + sample @ sample.T
        yield _weights(total).to(block.dtype) @ block


def _weights(covariance: Tensor) -> Tensor:
    power = covariance.diagonal()
    with_loudest = covariance.index_select(0, power.argmax()[None])[0]
    opposed = with_loudest < _OPPOSED * power.sqrt() * power.max().sqrt()
    # The first channel keeps its sign, whichever is the loudest at the moment.
    sign = torch.where(opposed == opposed[0], 1.0, -1.0)
    heard = power >= _SILENT * power.max()
    return sign * heard / heard.sum()
