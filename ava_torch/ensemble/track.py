"""The pitch of each part of a mixture, near its aligned notes (Li et al. 2017, section 2.1)."""

from collections.abc import Sequence

import torch
from torch import Tensor

from ava_torch.core.curve import PitchCurve
from ava_torch.core.records import Note
from ava_torch.ensemble.guide import REACH_S, REACH_ST, split_voices, straying_cost, written_pitch
from ava_torch.ensemble.masks import Masks, harmonic_masks
from ava_torch.ensemble.salience import (
    best_path,
    finished_curve,
    harmonic_salience,
    pitch_grid,
    refine_pitch,
)
from ava_torch.ensemble.spectrum import Partials, find_partials, frame_hop_s, frames_of

_SEGMENT_FRAMES = 512
_CONTEXT_FRAMES = 32
_SILENCE = 0.01


@torch.no_grad()
def track_parts(
    waveform: Tensor, sample_rate: float, parts: Sequence[Sequence[Note]]
) -> list[PitchCurve]:
    """Track the pitch of each part of a mixture. Of a part with chords, the top line is tracked.

    Args:
        waveform: ``(samples,)``.
        sample_rate: In Hz.
        parts: The notes of each part as they were played, such as an `Alignment`'s.

    Returns:
        A curve ``(frames,)`` for each part, without gradients.

    Examples:
        >>> audio = ava_torch.io.read_audio("plain.wav")
        >>> (curve,) = track_parts(audio.mono(), audio.sample_rate, [[Note(0, 0.8, 66)]])
        >>> round(float(curve.midi[curve.voiced].median()))
        66
    """
    frames = frames_of(waveform, sample_rate)
    hop_s = frame_hop_s(sample_rate)
    voices = [split_voices(part) for part in parts]
    pitch_midi, energy = waveform.new_zeros(2, len(parts), len(frames))
    for start in range(0, len(frames), _SEGMENT_FRAMES):
        first, stop = max(0, start - _CONTEXT_FRAMES), start + _SEGMENT_FRAMES
        segment = frames[first : stop + _CONTEXT_FRAMES]
        times_s = hop_s * torch.arange(first, first + len(segment), dtype=torch.float64)
        melodies = {i: near for i, v in enumerate(voices) if (near := _near(v.melody, times_s))}
        under = [near for v in voices for line in v.under if (near := _near(line, times_s))]
        if melodies:
            found = _track(
                find_partials(segment, sample_rate), [*melodies.values()], under, times_s
            )
            for whole, piece in zip((pitch_midi, energy), found, strict=True):
                whole[list(melodies), start:stop] = piece[:, start - first : stop - first]
    audible = energy > _SILENCE * energy.amax(-1, keepdim=True)
    return [
        finished_curve(pitch, voiced, level, hop_s)
        for pitch, voiced, level in zip(pitch_midi, audible, energy, strict=True)
    ]


def _near(line: Sequence[Note], times_s: Tensor) -> list[Note]:
    first_s, last_s = float(times_s[0]) - REACH_S, float(times_s[-1]) + REACH_S
    return [note for note in line if note.end_s > first_s and note.start_s < last_s]


def _track(
    partials: Partials, melodies: list[list[Note]], under: list[list[Note]], times_s: Tensor
) -> tuple[Tensor, Tensor]:
    """Pitch and RMS amplitude ``(melodies, frames)``; the amplitude is 0 where unvoiced.

    The first masks come from the written pitches, and the next from the pitches found with those.
    """
    like = partials.weight
    written = [written_pitch(line, times_s) for line in melodies + under]
    pitch_midi = torch.stack([pitch for pitch, _ in written]).to(like)
    voiced = torch.stack([sounds for _, sounds in written]).to(like.device)
    pitches = [[note.pitch_midi for note in line] for line in melodies]
    grids = [pitch_grid(min(p) - REACH_ST, max(p) + REACH_ST, like) for p in pitches]
    costs = [
        straying_cost(line, times_s, grid.cpu()).to(like)
        for line, grid in zip(melodies, grids, strict=True)
    ]
    for _ in range(2):
        masks = harmonic_masks(partials, pitch_midi, voiced)
        for voice, (grid, cost) in enumerate(zip(grids, costs, strict=True)):
            own = partials._replace(weight=partials.weight * masks.share[voice] ** 0.25)
            rough_midi, voiced[voice] = best_path(harmonic_salience(own, grid) - cost, grid)
            pitch_midi[voice] = refine_pitch(_trusted(partials, masks, voice), rough_midi)
    count = len(melodies)
    power = (partials.amplitude.square() * masks.share[:count]).sum(-1) / 2
    return pitch_midi[:count], power.sqrt() * voiced[:count]


def _trusted(partials: Partials, masks: Masks, voice: int) -> Partials:
    trust = masks.share[voice] * (0.2 + masks.clear[voice])
    return partials._replace(weight=partials.weight * trust)
