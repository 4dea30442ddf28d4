"""Ticks to seconds and back."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ava_torch.io.midi.smf import TEMPO, Event, MidiFile

_DEFAULT_BEAT_S = 0.5


@dataclass(frozen=True, eq=False)
class Clock:
    """A tempo map: from ``ticks[i]``, which falls at ``times_s[i]``, a tick lasts ``tick_s[i]``."""

    ticks: NDArray[np.float64]
    times_s: NDArray[np.float64]
    tick_s: NDArray[np.float64]

    def seconds(self, ticks: ArrayLike) -> NDArray[np.float64]:
        i = np.searchsorted(self.ticks[1:], np.asarray(ticks), side="right")
        return self.times_s[i] + (np.asarray(ticks) - self.ticks[i]) * self.tick_s[i]

    def nearest_ticks(self, times_s: ArrayLike) -> NDArray[np.int64]:
        i = np.searchsorted(self.times_s[1:], np.asarray(times_s), side="right")
        ticks = self.ticks[i] + (np.asarray(times_s) - self.times_s[i]) / self.tick_s[i]
        return np.rint(ticks).astype(np.int64)


def _clock(events: Iterable[Event], division: int, start_s: float) -> Clock:
    if division < 0:
        frame_rate = -(division >> 8)
        changes = {0: 1 / ((29.97 if frame_rate == 29 else frame_rate) * (division & 0xFF))}
    else:
        changes = {0: _DEFAULT_BEAT_S / division}
        for tick, data in events:
            if data.startswith(TEMPO) and (beat_us := int.from_bytes(data[2:5])):
                changes[tick] = beat_us * 1e-6 / division
    ticks, tick_s = np.array(sorted(changes.items())).T
    return Clock(ticks, start_s + np.append(0, np.cumsum(np.diff(ticks) * tick_s[:-1])), tick_s)


def track_clocks(file: MidiFile) -> list[Clock]:
    """Each track's clock. Those of a type 2 file have their own tempi and follow each other."""
    if file.format != 2:
        events = (event for track in file.tracks for event in track)
        return [_clock(events, file.division, 0)] * len(file.tracks)
    clocks, start_s = [], 0.0
    for track in file.tracks:
        clocks.append(_clock(track, file.division, start_s))
        start_s = float(clocks[-1].seconds(track[-1].tick if track else 0))
    return clocks
