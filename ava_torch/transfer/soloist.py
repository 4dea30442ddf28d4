"""Change the soloist inside a recording, and leave the accompaniment as it is."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, repeat

import torch
from torch import Tensor
from torch.nn.functional import pad

from ava_torch.core.curve import PitchCurve
from ava_torch.core.records import Analysis
from ava_torch.separation.line import with_line
from ava_torch.separation.pieces import in_pieces, surrounded
from ava_torch.separation.remixing import remix
from ava_torch.separation.spectra import OVERLAP, hop_at

_AUDIBLE_DB = -16.0  # A soloist's own echo, and their chords now and then, stay below this.
_PIECE_FRAMES = 128  # 3 s
_MAX_GAIN_STEP = 1.4

LineChange = Callable[[Iterable[Tensor]], Iterable[Tensor]]
"""From a line in blocks to another of the same length."""


def is_accompanied(analysis: Analysis) -> bool:
    """Whether other instruments are audible for most of the time, or loud for some of it."""
    if analysis.accompaniment_db is not None and analysis.accompaniment_db > _AUDIBLE_DB:
        return True
    return any(warning.code == "accompaniment" for warning in analysis.warnings)


def with_line_bent(
    blocks: Iterable[Tensor], sample_rate: int, curve: PitchCurve, bend: LineChange
) -> Iterator[Tensor]:
    """A recording whose line, which follows ``curve``, has gone through ``bend``."""
    pieces = _with_old_and_new_line(blocks, sample_rate, curve, bend)
    for (samples, line, new_line), _, own in surrounded(pieces, OVERLAP * hop_at(sample_rate)):
        yield remix(samples, sample_rate, line, new_line)[..., own]


def with_line_replaced(
    blocks: Iterable[Tensor], sample_rate: int, curve: PitchCurve, played: Iterable[Tensor]
) -> Iterator[Tensor]:
    """A recording with a mono sound in the place of its line, and as loud in each channel."""
    sounds = chain(in_pieces(played, sample_rate, _PIECE_FRAMES), repeat(torch.zeros(0)))
    change = partial(_at_level_of_lines, sounds)
    for samples, line, new_line in _with_old_and_new_line(blocks, sample_rate, curve, change):
        yield samples + (new_line - line)


def in_balance(target: PitchCurve, source: PitchCurve) -> PitchCurve:
    """The target, as loud overall as the source and with no higher peak.

    New dynamics turn a whole line down to make room for their peaks, which would upset its balance
    with the accompaniment.
    """
    if source.energy is None or target.energy is None or torch.equal(source.energy, target.energy):
        return target
    before, after = (energy[source.voiced].norm() for energy in (source.energy, target.energy))
    energy = target.energy * before / after.clamp(min=1e-12)
    return replace(target, energy=energy.minimum(source.energy.max()))


def silent_in_rests(curve: PitchCurve) -> PitchCurve:
    """Silence the rests, where the energy is the accompaniment's and would be played as noise."""
    return curve if curve.energy is None else replace(curve, energy=curve.energy * curve.voiced)


def _with_old_and_new_line(
    blocks: Iterable[Tensor], sample_rate: int, curve: PitchCurve, change: LineChange
) -> Iterator[Tensor]:
    """Pieces ``(3, channels, samples)`` of the recording, its line, and the changed line."""
    # The change reads ahead. `itertools.tee` would keep dozens of the pieces that it is past.
    waiting: deque[tuple[Tensor, Tensor]] = deque()

    def lines() -> Iterator[Tensor]:
        pairs = map(torch.stack, with_line(blocks, sample_rate, curve))
        for piece, line in in_pieces(pairs, sample_rate, _PIECE_FRAMES):
            waiting.append((piece, line))
            yield line

    for new_line in in_pieces(change(lines()), sample_rate, _PIECE_FRAMES):
        yield torch.stack((*waiting.popleft(), new_line))


def _at_level_of_lines(sounds: Iterable[Tensor], lines: Iterable[Tensor]) -> Iterator[Tensor]:
    """Scale a sound to the line's level in each channel, from their energies so far."""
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
        # The previous gain may have been measured on just the edge of a note, so it is not trusted
        # far.
        first = (
            gain
            if last_gain is None
            else last_gain.clamp(gain / _MAX_GAIN_STEP, gain * _MAX_GAIN_STEP)
        )
        yield sound * first.lerp(gain, torch.linspace(0, 1, len(sound)))
        last_gain = gain
