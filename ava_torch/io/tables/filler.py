"""Find the rests in a table that does not mark them.

The pYIN plug-in measures a voiced frame continuously, and gives an unvoiced one the centre of a bin
of its decoder: 61.735 Hz raised by a multiple of 20 cents. The original AVA kept those values and
dropped the minus sign that marks them, so its curves ramp from bin to bin and lie flat in a rest.
"""

import numpy as np

from ava_torch.io.tables.delimited import Floats
from ava_torch.io.tables.grid import Flags

_LOWEST_HZ = 61.735
_HIGHEST_HZ = 3284.2
_BINS_PER_OCTAVE = 60
_RAMP_OCTAVES = 0.02  # A quarter of a semitone in a frame. The decoder's ramps take 0.8.
# If fewer rows than this have no pitch, they are glitches, and the table does not mark its rests.
_STRAY_SHARE = 0.02


def filler_frames(f0_hz: Floats) -> Flags:
    """True on the frames whose pitch is pYIN's filler, or a ramp to it.

    The curves of other trackers have no such frames. The input may already mark rests with 0.
    """
    filler, voiced = np.zeros(len(f0_hz), bool), f0_hz > 0
    if len(pitches_hz := f0_hz[voiced]) < 3:
        return filler
    if not (found := _on_bins(pitches_hz)).any():
        found = _at_range_ends(pitches_hz)
        # In a table that marks its rests, a flat B1 with no ramp is a note.
        if np.mean(~voiced) > _STRAY_SHARE and _is_range_end(pitches_hz[found]).all():
            return filler
    filler[voiced] = found
    return filler


def _is_range_end(f0_hz: Floats) -> Flags:
    return np.isclose(f0_hz, _LOWEST_HZ, rtol=1e-6) | np.isclose(f0_hz, _HIGHEST_HZ, rtol=2e-5)


def _runs(values: Floats | Flags) -> tuple[np.ndarray, np.ndarray]:
    """For each frame, the number of its run of equal values, and that run's length."""
    run = np.concatenate([[0], np.cumsum(values[1:] != values[:-1])])
    return run, np.bincount(run)[run]


def _on_bins(f0_hz: Floats) -> Flags:
    bins = (_BINS_PER_OCTAVE * np.log2(f0_hz / _LOWEST_HZ)).round()
    last_digit_hz = 10 ** (np.floor(np.log10(f0_hz)) - 4)
    on_bin = np.abs(f0_hz - _LOWEST_HZ * 2 ** (bins / _BINS_PER_OCTAVE)) < 0.6 * last_digit_hz
    run, length = _runs(on_bin)
    # Tempered notes also lie on bins, as does much of a curve that was rounded to a few cents. Only
    # pYIN moves over bins between the semitones while its other frames almost never hit one.
    wanders = on_bin & (bins % 5 != 0) & (np.diff(bins, prepend=bins[0]) != 0)
    by_chance = np.sum(on_bin & (length < 3))
    is_pyin = np.bincount(run, wanders).max() >= 4 and by_chance < 0.03 * np.sum(~on_bin)
    return on_bin & (length >= 3) & is_pyin


def _at_range_ends(f0_hz: Floats) -> Flags:
    """True where the pitch sits at an end of pYIN's range, or ramps steeply to one.

    Long rests settle on those two pitches, which survive even if the curve was smoothed or
    resampled.
    """
    ends = _is_range_end(f0_hz)
    flat = ends & (_runs(ends)[1] >= 3)
    step = np.diff(np.log2(f0_hz))
    slope = np.sign(step) * (np.abs(step) > _RAMP_OCTAVES)
    # The last step to the filler is whatever remains, so it may be a small one.
    beside = np.convolve(flat, [1, 1, 1])[1:-1] > 0
    inside = np.concatenate([[False], (slope[1:] == slope[:-1]) & (slope[1:] != 0), [False]])
    rest = flat | inside[: len(flat)]
    rest |= beside & (np.convolve(rest, [1, 0, 1])[1:-1] == 2)
    run, _ = _runs(rest)
    return rest & (np.bincount(run, flat)[run] > 0)
