"""Musical time to seconds and back."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

DEFAULT_QUARTER_S = 0.5
"""Where a file gives no tempo, it is 120."""


@dataclass(frozen=True, eq=False)
class Clock:
    """A tempo map: from ``ticks[i]``, which falls at ``times_s[i]``, a tick lasts ``tick_s[i]``.

    A tick is whatever the music is counted in: a MIDI file's own, or a quarter note.
    """

    ticks: NDArray[np.float64]
    times_s: NDArray[np.float64]
    tick_s: NDArray[np.float64]

    @classmethod
    def from_changes(cls, changes: Mapping[float, float], start_s: float = 0.0) -> "Clock":
        """``changes`` gives how long a tick lasts from each tick on, beginning with tick 0."""
        ticks, tick_s = np.array(sorted(changes.items())).T
        return cls(ticks, start_s + np.append(0, np.cumsum(np.diff(ticks) * tick_s[:-1])), tick_s)

    def seconds(self, ticks: ArrayLike) -> NDArray[np.float64]:
        i = np.searchsorted(self.ticks[1:], np.asarray(ticks), side="right")
        return self.times_s[i] + (np.asarray(ticks) - self.ticks[i]) * self.tick_s[i]

    def ticks_at(self, times_s: ArrayLike) -> NDArray[np.float64]:
        i = np.searchsorted(self.times_s[1:], np.asarray(times_s), side="right")
        return self.ticks[i] + (np.asarray(times_s) - self.times_s[i]) / self.tick_s[i]

    def nearest_ticks(self, times_s: ArrayLike) -> NDArray[np.int64]:
        return np.rint(self.ticks_at(times_s)).astype(np.int64)
