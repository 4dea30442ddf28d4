"""Mix channels to one without losing the sound."""

from collections.abc import Iterable, Iterator

import torch
from torch import Tensor

from ava_torch.io.audio.decoder import BLOCK_SAMPLES

# A channel is silent if its power is this share of the loudest one's, or 60 dB down.
_SILENT = 1e-6
_AS_LOUD = 0.9
_OPPOSED = -0.5  # Correlation with the leading channel.
_PROBES = 4000  # This many samples of a block are enough to estimate how its channels correlate.


def mix_down(samples: Tensor) -> Tensor:
    """Mix ``(channels, samples)`` to ``(samples,)`` by the mean, allowing for wiring faults.

    A channel in opposite phase is inverted, since it would cancel the others, and a silent one is
    left out.
    """
    if samples.shape[-1] == 0:
        return samples.sum(0)
    return torch.cat(list(mix_blocks(samples.split(BLOCK_SAMPLES, -1))))


def mix_blocks(blocks: Iterable[Tensor]) -> Iterator[Tensor]:
    """`mix_down` for a stream. Each block is mixed according to the sound up to its end."""
    covariance: Tensor | float = 0.0
    for block in blocks:
        if len(block) == 1:
            yield block[0]
            continue
        block = block if block.is_floating_point() else block.float()
        sample = block.detach()[:, :: block.shape[1] // _PROBES | 1].float()
        sample = sample - sample.mean(-1, keepdim=True)
        # Matrix products are avoided here, because autocast would round them.
        covariance = total = covariance + (sample[:, None] * sample).sum(-1)
        yield (_weights(total).to(block.dtype)[:, None] * block).sum(0)


def _weights(covariance: Tensor) -> Tensor:
    power = covariance.diagonal()
    heard = power >= _SILENT * power.max()
    # Among nearly equal channels the first one leads, so that rounding cannot decide.
    leader = _first_true(power >= _AS_LOUD * power.max())
    with_leader = covariance.index_select(0, leader)[0]
    opposed = with_leader < _OPPOSED * power.sqrt() * power.index_select(0, leader).sqrt()
    # The first channel that sounds keeps its sign, whichever leads at the moment.
    sign = torch.where(opposed == opposed.index_select(0, _first_true(heard)), 1.0, -1.0)
    return sign * heard / heard.sum()


def _first_true(mask: Tensor) -> Tensor:
    return mask.to(torch.uint8).argmax()[None]
