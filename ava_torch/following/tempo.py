"""The local tempo at each chord, from the onsets around it."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import median_filter

from ava_torch.following.line import Chord
from ava_torch.ops.compiled import Array

_REACH = 1.0  # In quarter notes, like the rests.
_SHORT_REST, _UNCOUNTED_REST = 0.9, 3.9
_PAUSE_S = 0.5
_NEIGHBOURS, _MOST_CHANGE = 9, 1.4


def local_tempo(chords: Sequence[Chord], starts_s: Array, ends_s: Array) -> Array:
    """Quarter notes a minute at each chord of a stretch, or NaN. One that is not heard has NaNs.

    It is measured between the onsets a quarter note or more to either side, but never across a
    silence that says nothing about the tempo.
    """
    tempo = np.full(len(chords), np.nan)
    quarters = np.array([chord.start for chord in chords])
    heard = np.flatnonzero(np.isfinite(starts_s) & [not chord.is_grace for chord in chords])
    if len(heard) < 2:
        return tempo
    breaks = np.flatnonzero(_is_break(chords, heard, starts_s, ends_s)) + 1
    for phrase in np.split(heard, breaks):
        if len(phrase) > 1:
            # A grace note has the tempo of the phrase that it leads into.
            own = slice(heard[heard < phrase[0]].max(initial=-1) + 1, None)
            tempo[own] = _between_onsets(quarters[own], quarters[phrase], starts_s[phrase])
        else:
            tempo[phrase[0] :] = np.nan
    return tempo


def _is_break(chords: Sequence[Chord], heard: Array, starts_s: Array, ends_s: Array) -> Array:
    """Whether the way from each heard chord to the next is not played in time.

    A long rest is the accompanist's, or is not counted. A short rest, or a pause where none is
    written, is a break only if it does not keep the tempo around it.
    """
    starts, ends = np.array([(chord.start, chord.end) for chord in chords]).T
    rests = np.append(starts[1:] - np.maximum.accumulate(ends)[:-1], 0)
    longest_rest = np.maximum.reduceat(rests[: heard[-1]], heard[:-1])
    is_pause = starts_s[heard[1:]] - ends_s[heard[:-1]] >= _PAUSE_S
    log_tempo = np.log(np.diff(starts[heard]) / np.diff(starts_s[heard]).clip(min=1e-3))
    off = np.abs(log_tempo - median_filter(log_tempo, _NEIGHBOURS, mode="mirror"))
    is_silent = is_pause | (longest_rest >= _SHORT_REST)
    return (longest_rest >= _UNCOUNTED_REST) | (is_silent & (off > np.log(_MOST_CHANGE)))


def _between_onsets(quarters: Array, known: Array, known_s: Array) -> Array:
    before = (np.searchsorted(known, quarters - _REACH + 1e-6) - 1).clip(0, len(known) - 2)
    after = np.searchsorted(known, quarters + _REACH - 1e-6).clip(1, len(known) - 1)
    taken_s = known_s[after] - known_s[before]
    return 60 * (known[after] - known[before]) / np.where(taken_s > 0, taken_s, np.nan)
