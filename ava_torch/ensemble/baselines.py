"""The note-wise vibrato detectors of Li et al. (2017, section 2.2), as baselines."""

from collections.abc import Sequence

import numpy as np

from ava_torch.core.curve import PitchCurve
from ava_torch.core.records import Note, Region
from ava_torch.ensemble.periodicity import autocorrelation_peak, spectral_peak

_TESTS = {"autocorrelation": autocorrelation_peak, "spectral": spectral_peak}
_MIN_STRENGTH = 0.3
_MIN_DURATION_S = 0.25
_MIN_EXTENT_ST = 0.02
_ON_NOTE_ST = 0.9


def detect_per_note(curve: PitchCurve, notes: Sequence[Note], method: str) -> tuple[Region, ...]:
    """The notes that have vibrato, by ``autocorrelation`` or by the ``spectral`` peak.

    Alignment is inexact, so each note is first cut to where the curve is on it.
    """
    curve = curve.to("cpu")
    pitch_midi, voiced = curve.midi.numpy(), curve.voiced.numpy()
    found = []
    for note, start, stop in zip(notes, *curve.frames_of(notes), strict=True):
        near = np.abs(pitch_midi[start:stop] - note.pitch_midi) < _ON_NOTE_ST
        on = int(start) + np.flatnonzero(near & voiced[start:stop])
        if len(on) * curve.hop_s < _MIN_DURATION_S:
            continue
        contour = np.interp(np.arange(on[0], on[-1] + 1), on, pitch_midi[on])
        strength = float(_TESTS[method](contour, curve.hop_s).strength)
        if strength >= _MIN_STRENGTH and 2**0.5 * contour.std() >= _MIN_EXTENT_ST:
            start_s, end_s = (curve.start_s + curve.hop_s * int(i) for i in (on[0], on[-1] + 1))
            found.append(Region(start_s, end_s, confidence=strength))
    return tuple(found)
