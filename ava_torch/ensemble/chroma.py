"""Features of a recording and of a score over time, which are compared by a dot product.

Half of the features are chroma. The other half keep the octaves apart, which is what tells a
soloist from an accompaniment that plays the same pitch classes.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.ndimage import binary_closing, uniform_filter1d
from torch import Tensor

from ava_torch.core.records import Note
from ava_torch.ensemble.spectrum import (
    frame_hop_s,
    frames_of,
    over_frames,
    partials_of,
    spectrum_of,
)

_KEYS = 120
_STRIDE = 2
_WINDOW_S = 0.07
_TUNING_FRAMES = 256
_HARMONICS = np.arange(1, 9)
_STANDS_OUT = 0.03
_HALF_CYCLE_S = 0.15
_WEAK_FUNDAMENTAL_MIDI = 60
_SILENT_DB, _SOUNDING_DB = -40, -28
# How well a rest in the score fits sound: better than a wrong note and worse than the right one,
# since an accompaniment or applause need not be in the score.
_REST_FITS_SOUND = 0.25


class Chroma(NamedTuple):
    """A recording's features.

    Attributes:
        features: ``(frames, 134)``: 12 pitch classes, 120 keys, silence and sound.
        tuning_st: How far the recording lies from the nearest semitones of A = 440 Hz.
    """

    features: NDArray[Any]
    hop_s: float
    tuning_st: float

    @property
    def sounding(self) -> NDArray[Any]:
        return self.features[:, -1] > 0.5

    def holds(self, key: int, start: int, stop: int) -> NDArray[Any]:
        """The frames in which a note stands out: its fundamental, or its next two harmonics."""
        columns = 12 + np.clip(key + np.array([0, 12, 19]), 0, _KEYS - 1)
        first, second, third = (self.features[start:stop, columns] > _STANDS_OUT).T
        found = first | (second & third & (key < _WEAK_FUNDAMENTAL_MIDI))
        # A wide vibrato passes through its note only twice a cycle.
        return found | binary_closing(found, np.ones(round(_HALF_CYCLE_S / self.hop_s) | 1))


def recording_chroma(waveform: Tensor, sample_rate: float) -> Chroma:
    """The features of a mono ``(samples,)`` waveform, in its own tuning."""
    frames = frames_of(waveform, sample_rate, _WINDOW_S)[::_STRIDE]
    tuning_st = _tuning(frames[:: 1 + len(frames) // _TUNING_FRAMES], sample_rate)

    def on_keys(block: Tensor) -> tuple[Tensor, Tensor]:
        pitch_midi, amplitude, weight = partials_of(spectrum_of(block, sample_rate))
        key = (pitch_midi - tuning_st).round().long().clamp(0, _KEYS - 1)
        keys = weight.new_zeros(len(block), _KEYS).scatter_add(1, key, weight.square())
        return keys, amplitude.norm(dim=-1)

    keys, level = (part.cpu().numpy() for part in over_frames(on_keys, frames))
    level_db = 20 * np.log10(level / (np.quantile(level, 0.98) + 1e-9) + 1e-9)
    sound = np.interp(level_db, (_SILENT_DB, _SOUNDING_DB), (0, 1)).astype(keys.dtype)
    features = np.column_stack([_features(keys) * sound[:, None], 1 - sound, sound])
    return Chroma(features, _STRIDE * frame_hop_s(sample_rate), tuning_st)


def score_chroma(notes: Sequence[Note], times_s: NDArray[Any], shift_st: int = 0) -> NDArray[Any]:
    """What ``recording_chroma`` should find at these times of a score, played ``shift_st`` up."""
    keys = np.zeros((len(times_s), _KEYS), dtype=np.float32)
    spans = np.searchsorted(times_s, [(note.start_s, note.end_s) for note in notes])
    for note, (start, stop) in zip(notes, spans, strict=True):
        keys[start:stop] += _harmonic_keys(round(note.pitch_midi) + shift_st)
    rest = (~keys.any(1)).astype(keys.dtype)
    return np.column_stack([_features(keys), rest, _REST_FITS_SOUND * rest])


def chord_chroma(chords: Sequence[Sequence[int]]) -> NDArray[Any]:
    """``(chords, 134)``: what ``recording_chroma`` should find while these keys sound together."""
    keys = np.array([sum(map(_harmonic_keys, chord)) for chord in chords], np.float32)
    return np.pad(_features(keys), ((0, 0), (0, 2)))


def _tuning(frames: Tensor, sample_rate: float) -> float:
    """The circular mean of the partials' distances from a semitone."""
    pitch_midi, amplitude, _ = partials_of(spectrum_of(frames, sample_rate))
    angle = 2 * np.pi * pitch_midi
    mean = torch.atan2((amplitude * angle.sin()).sum(), (amplitude * angle.cos()).sum())
    return float(mean) / (2 * np.pi)


@cache
def _harmonic_keys(key: int) -> NDArray[Any]:
    keys = (key + 12 * np.log2(_HARMONICS)).round().astype(int).clip(0, _KEYS - 1)
    return np.bincount(keys, 1 / _HARMONICS, _KEYS)


def _features(keys: NDArray[Any]) -> NDArray[Any]:
    """Unit vectors of chroma and of keys. Local means are removed, so noise matches nothing."""
    # High partials are mostly high harmonics, which lie between the semitones.
    keys = keys / (1 + np.exp((np.arange(_KEYS, dtype=keys.dtype) - 98) / 4))
    classes, keys = np.sqrt(keys.reshape(len(keys), -1, 12).sum(1)), np.sqrt(keys)
    halves = (classes - classes.mean(1, keepdims=True), keys - uniform_filter1d(keys, 13))
    return np.hstack([x / (2**0.5 * np.linalg.norm(x, axis=1)[:, None] + 1e-9) for x in halves])
