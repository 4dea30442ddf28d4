"""Change the soloist inside a recording, and leave the accompaniment as it is."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import chain, repeat

import torch
from torch import Tensor
from torch.nn.functional import pad

from ava_torch.core.curve import PitchCurve
from ava_torch.core.records import Analysis
from ava_torch.separation.line import piece_samples, with_line
from ava_torch.synthesis.playback import regrouped

_AUDIBLE_DB = -18.0


def is_accompanied(analysis: Analysis) -> bool:
    """Whether other instruments are audible for most of the time, or loud for some of it."""
    if analysis.accompaniment_db is not None and analysis.accompaniment_db > _AUDIBLE_DB:
        return True
    return any(warning.code == "accompaniment" for warning in analysis.warnings)


def with_line_changed(
    blocks: Iterable[Tensor],
    sample_rate: int,
    curve: PitchCurve,
    change: Callable[[Iterator[Tensor]], Iterable[Tensor]],
) -> Iterator[Tensor]:
    """A recording whose line, along ``curve``, has gone through a change that keeps its length."""
    # The change reads ahead. `itertools.tee` would keep dozens of the pieces that it is past.
    waiting: deque[tuple[Tensor, Tensor]] = deque()

    def lines() -> Iterator[Tensor]:
        for piece, line in with_line(blocks, sample_rate, curve):
            waiting.append((piece, line))
            yield line

    for new_line in regrouped(change(lines()), piece_samples(sample_rate)):
        piece, line = waiting.popleft()
        # In this order, the sum is the recording's very samples wherever the line is unchanged.
        yield piece + (new_line - line)


def silent_in_rests(curve: PitchCurve) -> PitchCurve:
    """The energy of a rest is the accompaniment's, which an instrument would play as noise."""
    return curve if curve.energy is None else replace(curve, energy=curve.energy * curve.voiced)


def in_place_of(
    lines: Iterable[Tensor], played: Iterable[Tensor], sample_rate: int
) -> Iterator[Tensor]:
    """A mono sound, in each channel as loud as the line that it replaces, and as long.

    ``lines`` are the pieces of `with_line`. The levels are those of all that has been heard so far.
    """
    sounds = chain(regrouped(played, piece_samples(sample_rate)), repeat(torch.zeros(0)))
    line_energy = played_energy = torch.zeros(())
    last_gain = None
    for line, sound in zip(lines, sounds, strict=False):
        sound = pad(sound, (0, line.shape[-1] - len(sound)))
        line_energy = line_energy + line.square().sum(-1, keepdim=True)
        played_energy = played_energy + sound.square().sum()
        if not played_energy:
            yield torch.zeros_like(line)
            continue
        gain = (line_energy / played_energy).sqrt()
        along = torch.linspace(0, 1, len(sound))
        yield sound * (gain if last_gain is None else last_gain.lerp(gain, along))
        last_gain = gain
