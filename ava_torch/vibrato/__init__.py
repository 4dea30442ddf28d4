"""Vibrato by the papers' methods: detection by the FDM, and every measure of it."""

from ava_torch.vibrato.statistics import ModulationStatistics, modulation_statistics
from ava_torch.vibrato.tracks import TimbreTracks, timbre_tracks

__all__ = ["ModulationStatistics", "TimbreTracks", "modulation_statistics", "timbre_tracks"]
