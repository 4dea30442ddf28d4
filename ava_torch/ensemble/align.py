"""Put a score onto a recording's clock and pitch, or say that it is not that recording's score."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

from ava_torch.core.errors import AvaError
from ava_torch.core.records import Note
from ava_torch.ensemble.chroma import Chroma, recording_chroma, score_chroma
from ava_torch.ensemble.warp import pooled, warping_path

_EDGE_FRAMES = 4
_COARSE_FRAMES = 600
_MIN_SOUND_S = 0.25
_MIN_HEARD = 0.8
# A transposed score needs this higher share, because the best of many transpositions may reach the
# lower one by chance.
_SURELY_HEARD = 0.93
# Baroque and high pitch are tunings. Anything further is a score in the wrong key or octave.
_TUNINGS_ST = (0, -1, 1)
_TRANSPOSITIONS_ST = tuple(shift for shift in range(-12, 10) if shift not in _TUNINGS_ST)


class ScoreMismatch(AvaError):
    """The recording is not a performance of the score."""


@dataclass(frozen=True)
class Alignment:
    """A score as it was played.

    Attributes:
        parts: The notes on the recording's clock and in its tuning.
        tuning_st: How far above the written pitch the recording is.
        heard: The share of the notes, by length, that are heard where they were placed.

    Examples:
        >>> audio = ava_torch.io.read_audio("plain.wav")
        >>> notes = ava_torch.transfer.read_midi("plain.mid").notes
        >>> alignment = align_score(audio.mono(), audio.sample_rate, [notes])
        >>> abs(alignment.tuning_st) < 0.1, alignment.heard > 0.8
        (True, True)
    """

    parts: tuple[tuple[Note, ...], ...]
    tuning_st: float
    heard: float


def align_score(waveform: Tensor, sample_rate: float, parts: Sequence[Sequence[Note]]) -> Alignment:
    """Find when, and in what tuning, the notes of a score are played.

    Args:
        waveform: ``(samples,)``, a recording of the whole score.
        sample_rate: In Hz.
        parts: The notes of each part, in seconds at any tempo.

    Returns:
        The same notes on the recording's clock.

    Raises:
        AvaError: If the recording is not a performance of the score.

    Examples:
        >>> audio = ava_torch.io.read_audio("plain.wav")
        >>> score = ava_torch.transfer.read_midi("plain.mid")
        >>> alignment = align_score(audio.mono(), audio.sample_rate, [score.parts[0].notes])
        >>> abs(alignment.parts[0][5].start_s - score.parts[0].notes[5].start_s) < 0.1
        True
    """
    chroma = recording_chroma(waveform, sample_rate)
    if chroma.sounding.sum() * chroma.hop_s < _MIN_SOUND_S:
        raise ScoreMismatch("the recording is silent or too short")
    if not any(note.end_s > note.start_s for part in parts for note in part):
        raise ScoreMismatch("the score has no notes of any length")

    alignment = align_chroma(chroma, parts, best_shift(chroma, parts))
    if alignment.heard >= _MIN_HEARD:
        return alignment
    shift_st = best_shift(chroma, parts, _TRANSPOSITIONS_ST)
    if align_chroma(chroma, parts, shift_st).heard >= _SURELY_HEARD:
        side = "higher" if shift_st > 0 else "lower"
        raise ScoreMismatch(f"the recording sounds {abs(shift_st)} semitones {side}")
    raise ScoreMismatch(f"only {alignment.heard:.0%} of the notes are heard in their order")


def least_heard(shift_st: int) -> float:
    """The share of an alignment's notes that must be heard for it to be accepted."""
    return _MIN_HEARD if shift_st in _TUNINGS_ST else _SURELY_HEARD


def _score_times(chroma: Chroma, notes: Sequence[Note]) -> NDArray[Any]:
    """Frames of the score at the performance's mean tempo, with a rest at each end."""
    first_s, last_s = min(note.start_s for note in notes), max(note.end_s for note in notes)
    first, last = np.flatnonzero(chroma.sounding)[[0, -1]]
    frame = np.arange(-_EDGE_FRAMES, len(chroma.features) + _EDGE_FRAMES) - first
    return first_s + (frame + 0.5) * (last_s - first_s) / (last - first + 1)


def best_shift(
    chroma: Chroma, parts: Sequence[Sequence[Note]], shifts_st: Iterable[int] = _TUNINGS_ST
) -> int:
    """The transposition under which a coarse alignment agrees best."""
    notes = [note for part in parts for note in part]
    times_s = _score_times(chroma, notes)
    factor = math.ceil(len(times_s) / _COARSE_FRAMES)
    recorded = pooled(chroma.features, factor)

    def agreement(shift_st: int) -> float:
        written = pooled(score_chroma(notes, times_s, shift_st), factor)
        path = warping_path(written, recorded)
        return float((written[path[:, 0]] * recorded[path[:, 1]]).sum(1).mean())

    return max(shifts_st, key=agreement)


def align_chroma(chroma: Chroma, parts: Sequence[Sequence[Note]], shift_st: int) -> Alignment:
    """Warp all the notes, played ``shift_st`` up, onto all the frames. Some of these must sound."""
    notes = [note for part in parts for note in part]
    times_s = _score_times(chroma, notes)
    path = warping_path(score_chroma(notes, times_s, shift_st), chroma.features)
    written = np.searchsorted(times_s, [(note.start_s, note.end_s) for note in notes])
    played = path[np.searchsorted(path[:, 0], written), 1]

    tuning_st = shift_st + chroma.tuning_st
    starts_s, ends_s = map(iter, ((played.T - 0.5).clip(min=0) * chroma.hop_s).tolist())
    aligned = tuple(
        tuple(Note(next(starts_s), next(ends_s), note.pitch_midi + tuning_st) for note in part)
        for part in parts
    )
    keys = [round(note.pitch_midi) + shift_st for note in notes]
    return Alignment(aligned, tuning_st, _heard_share(chroma, keys, written, played))


def _heard_share(
    chroma: Chroma, keys: Sequence[int], written: NDArray[Any], played: NDArray[Any]
) -> float:
    """The share of the notes that are heard where the alignment puts them.

    Warping makes any score fit, by squeezing some notes out and stretching others. A note therefore
    counts only if its pitch sounds for a fair part of its written length, and for most of the sound
    that it was aligned with.
    """
    sounding = chroma.sounding
    heard = total = 0
    for key, length, (start, stop) in zip(keys, np.diff(written)[:, 0], played, strict=True):
        present, laid_over = chroma.holds(key, start, stop).sum(), sounding[start:stop].sum()
        total += max(length, laid_over)
        if present >= max(0.3 * length, 0.6 * laid_over):
            heard += max(length, laid_over)
    return float(heard / max(total, 1))
