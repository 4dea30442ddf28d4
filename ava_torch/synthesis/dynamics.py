"""The loudness of notes: drawing it from their controls, and reading it back from a recording.

In decibels, a note is two half parabolas that meet at its peak, with an exponential dip at each
edge, and a ripple that follows its vibrato.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np
import torch
from numpy.typing import NDArray

from ava_torch.core.records import Analysis
from ava_torch.synthesis.controls import Edge, Loudness, PlayedNote, sampled, span_of
from ava_torch.synthesis.expression import Vibratos, render_vibratos

Floats = NDArray[np.float64]
FLOOR_DB = -50.0

_JOIN_S = 0.012  # No level steps faster than this from one note to the next.
_SHORTEST_S = 0.12
_GATE_S, _LONGEST_GATE_S = 0.05, 0.12
_GATE_DB_PER_S = 100.0  # Faster than a player swells.
_BREAK_DB = 6.0
_PEAK_TIMES = (0.1, 0.25, 0.4, 0.55, 0.7, 0.9)
_DIP_TIMES_S = (0.02, 0.05, 0.12)
_NEIGHBOURS_S = 4.0
_DEEPEST_DB = 30.0


def draw_loudness(notes: Sequence[PlayedNote], times_s: Floats) -> Floats:
    """The level at evenly spaced times. Outside the notes, that of the last edge is held."""
    level_db = np.zeros(len(times_s))
    firsts = np.searchsorted(times_s, [note.start_s for note in notes]).tolist()
    for note, first, stop in zip(notes, [0, *firsts[1:]], [*firsts[1:], len(times_s)], strict=True):
        if note.loudness and stop > first:
            level_db[first:stop] = _one_note(note, note.loudness, times_s[first:stop])
    if len(notes) > 1 and len(times_s) > 1:
        reach = max(round(_JOIN_S / (times_s[1] - times_s[0])), 1)
        window = np.hanning(2 * reach + 3)[1:-1]
        level_db = np.convolve(np.pad(level_db, reach, "edge"), window / window.sum(), "valid")
    return level_db.clip(min=FLOOR_DB)


def _one_note(note: PlayedNote, loudness: Loudness, times_s: Floats) -> Floats:
    start, end = loudness.start, loudness.end
    since_s, length_s = times_s - note.start_s, max(note.end_s - note.start_s, 1e-3)
    shapes = _shapes(
        since_s.clip(0, length_s), length_s, loudness.peak_time, start.dip_s, end.dip_s
    )
    level_db = loudness.level_db - shapes @ (start.slope_db, start.dip_db, end.slope_db, end.dip_db)
    if note.motion:
        level_db = level_db + sampled(note, note.motion.flutter_db, times_s)
    for vibrato in note.vibratos:
        if (mean_st := float(vibrato.extent_st.mean())) > 0:
            row = Vibratos(*(field[None] for field in vibrato))
            ripple = render_vibratos(row, torch.from_numpy(times_s)).numpy() / mean_st
            level_db = level_db + loudness.vibrato_db * ripple
    return level_db


def _shapes(since_s: Floats, length_s: float, peak: float, rise_s: float, fall_s: float) -> Floats:
    """``(frames, 4)``: the swell, the first dip, the fade and the last dip, each from 0 to 1."""
    along = since_s / length_s
    swell, fade = (1 - along / peak).clip(min=0), ((along - peak) / (1 - peak)).clip(min=0)
    dips = np.exp(-since_s / rise_s), np.exp((since_s - length_s) / fall_s)
    return np.stack((swell**2, dips[0], fade**2, dips[1]), -1)


def with_loudness(notes: Sequence[PlayedNote], analysis: Analysis) -> list[PlayedNote]:
    """The notes, each that is long enough with the loudness that the recording gives it."""
    curve = analysis.pitch.to("cpu")
    if curve.energy is None or not notes:
        return list(notes)
    times_s, level_db = curve.times_s.numpy(), 20 * np.log10(curve.energy.double().numpy() + 1e-9)
    starts_s = np.array([vibrato.start_s for vibrato in analysis.vibratos])
    fits = {}
    starts, stops = (edges.tolist() for edges in curve.frames_of(notes))
    for index, (note, start, stop) in enumerate(zip(notes, starts, stops, strict=True)):
        if (length_s := note.end_s - note.start_s) >= _SHORTEST_S and stop - start > 5:
            own_db, after = level_db[start:stop], notes[index + 1 : index + 2]
            first = _count_onset_frames(own_db, curve.hop_s, note)
            last = len(own_db) - 1 - _count_onset_frames(own_db[::-1], curve.hop_s, *after)
            heard_db = own_db[np.arange(len(own_db)).clip(first, last)]
            fit = _fit_loudness(times_s[start:stop] - note.start_s, heard_db, length_s)
            if note.vibratos:
                own = np.searchsorted(starts_s, span_of(note.vibratos[0]).end_s) - 1
                fit = fit._replace(vibrato_db=analysis.vibratos[own].amplitude_db or 0.0)
            fits[index] = fit
    onsets_s = np.array([notes[index].start_s for index in fits])
    peaks_db = np.array([fit.level_db for fit in fits.values()])
    played = list(notes)
    for (index, fit), onset_s in zip(fits.items(), onsets_s, strict=True):
        near = slice(*np.searchsorted(onsets_s, (onset_s - _NEIGHBOURS_S, onset_s + _NEIGHBOURS_S)))
        relative = fit._replace(level_db=fit.level_db - float(np.median(peaks_db[near])))
        played[index] = replace(notes[index], loudness=relative)
    return played


def _count_onset_frames(level_db: Floats, hop_s: float, later: PlayedNote | None = None) -> int:
    """The number of frames at a note's edge in which the instrument is starting or stopping.

    They are left out of the fit, because whatever plays the note again adds an onset of its own.

    Args:
        level_db: From that edge inwards.
        later: The later of the two notes that meet there, if any.
    """
    joined = later is not None and later.legato
    if later and joined and later.transition and later.transition.is_slide:
        return 0
    reach = min(round(_LONGEST_GATE_S / hop_s), (len(level_db) - 1) // 3)
    steep = np.flatnonzero(np.diff(level_db[: reach + 1]) > _GATE_DB_PER_S * hop_s)
    frames = int(steep.max(initial=-1)) + 1
    if not joined:
        return max(frames, int(_GATE_S / hop_s))
    # Across a short silence the tracker holds its pitch, and the notes seem joined.
    return frames if level_db[frames] - level_db[: frames + 1].min() > _BREAK_DB else 0


def _fit_loudness(since_s: Floats, level_db: Floats, length_s: float) -> Loudness:
    """The best of a few peak and dip times, with depths by least squares, none negative."""
    from scipy.optimize import nnls

    level_db = level_db.clip(min=level_db.max() - _DEEPEST_DB)
    # A dip that is slow against the note could not be told from its swell.
    dips_s = [dip_s for dip_s in _DIP_TIMES_S if dip_s <= max(length_s / 5, _DIP_TIMES_S[0])]
    fits = []
    for peak, dip_s in product(_PEAK_TIMES, dips_s):
        shapes = _shapes(since_s, length_s, peak, dip_s, dip_s)
        depths, error = nnls(shapes.mean(0) - shapes, level_db - level_db.mean())
        top_db = float(level_db.mean() + shapes.mean(0) @ depths)
        swell, rise, fade, fall = depths.clip(max=_DEEPEST_DB).tolist()
        fits.append(
            (error, Loudness(top_db, peak, 0.0, Edge(swell, rise, dip_s), Edge(fade, fall, dip_s)))
        )
    return min(fits, key=lambda fit: fit[0])[1]
