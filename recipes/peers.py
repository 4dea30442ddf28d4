"""Our pitch tracker and its peers behind one signature, at the same hop and range."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray

from ava_torch import track_pitch
from ava_torch.core.settings import FMAX_HZ, FMIN_HZ
from ava_torch.core.units import HOP_S


class Track(NamedTuple):
    """Pitch over time; 0 where unvoiced."""

    times_s: NDArray[np.float64]
    f0_hz: NDArray[np.float64]


def our_pitch(samples: NDArray[np.float32], sample_rate: int, tracker: str = "auto") -> Track:
    curve = track_pitch(samples, sample_rate, tracker=tracker)
    return Track(curve.times_s.numpy(), curve.f0_hz.double().numpy())


def praat_pitch(
    samples: NDArray[np.float32],
    sample_rate: int,
    *,
    fmin_hz: float = FMIN_HZ,
    fmax_hz: float = FMAX_HZ,
    hop_s: float = HOP_S,
) -> Track:
    import parselmouth

    sound = parselmouth.Sound(samples.astype(np.float64), sample_rate)
    pitch = sound.to_pitch_ac(time_step=hop_s, pitch_floor=fmin_hz, pitch_ceiling=fmax_hz)
    return Track(pitch.xs(), pitch.selected_array["frequency"])


def librosa_pitch(samples: NDArray[np.float32], sample_rate: int) -> Track:
    import librosa

    hop = round(sample_rate * HOP_S)
    # Ten hops hold two periods of the lowest pitch.
    f0_hz, _, _ = librosa.pyin(
        samples, fmin=FMIN_HZ, fmax=FMAX_HZ, sr=sample_rate, hop_length=hop, frame_length=10 * hop
    )
    return Track(np.arange(len(f0_hz)) * hop / sample_rate, np.nan_to_num(f0_hz))


def swift_pitch(samples: NDArray[np.float32], sample_rate: int) -> Track:
    """At its own hop and range, voiced where its documentation says."""
    found = _swift().detect(samples, sample_rate)
    return Track(found.timestamps, found.pitch_hz * (found.confidence >= 0.5))


@cache
def _swift() -> Any:
    from swift_f0 import SwiftF0

    return SwiftF0(threads=torch.get_num_threads(), spin=False)
