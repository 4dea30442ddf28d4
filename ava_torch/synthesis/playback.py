"""Playing controls on the plain timbre or on an instrument, block by block."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from ava_torch.core.curve import PitchCurve
from ava_torch.synthesis.harmonic import BOWED, USUAL_LEVEL, gated_level, harmonic_blocks
from ava_torch.synthesis.instrument import Instrument

_ROOM_BLOCK = 2**18


class Controls(NamedTuple):
    """Controls of ``(frames,)`` each. Levels are normalised, and ``gain`` restores them."""

    pitch_midi: Tensor
    level: Tensor
    rest_level: Tensor
    gain: float


def controls_of(curve: PitchCurve) -> Controls:
    """A curve's controls, with its level normalised to the usual one.

    The timbre should follow how loud a note is within its recording, and not the microphone's gain.
    """
    level = gated_level(curve)
    energy = level if curve.energy is None else curve.energy
    gain = float(energy[curve.voiced].median().nan_to_num(0)) / USUAL_LEVEL or 1.0
    # Limit the noise, which cannot imitate a loud sound in which the tracker found no pitch.
    rest_level = (energy - level).clamp(0, gain * USUAL_LEVEL / 2)
    return Controls(curve.midi, level / gain, rest_level / gain, gain)


def dry_blocks(
    controls: Controls, hop_s: float, sample_rate: int, instrument: Instrument | None, seed: int = 0
) -> Iterator[Tensor]:
    pitch_midi, level, rest_level, gain = controls
    if instrument is None:
        return harmonic_blocks(pitch_midi, gain * level, hop_s, sample_rate, BOWED.spectrum)
    blocks = instrument.blocks(pitch_midi, level, hop_s, sample_rate, rest_level, seed)
    return (gain * block.detach() for block in blocks)


def in_room(
    blocks: Iterable[Tensor], sample_rate: int, instrument: Instrument | None
) -> Iterator[Tensor]:
    """The blocks in the instrument's room, if it has one, and then the last echo."""
    if instrument is None or instrument.room is None:
        yield from blocks
        return
    echo = torch.zeros(0)
    for dry in regrouped(blocks, _ROOM_BLOCK):
        wet = instrument.in_room(dry, sample_rate).detach()
        wet = wet + pad(echo, (0, len(wet) - len(echo)))
        yield wet[: len(dry)]
        echo = wet[len(dry) :]
    yield echo


def regrouped(blocks: Iterable[Tensor], size: int) -> Iterator[Tensor]:
    """The same samples ``(..., samples)`` in blocks of ``size``, and then what is left."""
    pending, count = [], 0
    for block in blocks:
        pending.append(block)
        if (count := count + block.shape[-1]) >= size:
            *whole, last = torch.cat(pending, -1).split(size, -1)
            yield from whole
            pending, count = [last], last.shape[-1]
    if count:
        yield torch.cat(pending, -1)
