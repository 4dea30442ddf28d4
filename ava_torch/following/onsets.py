"""When each chord starts, to the frame, once the route says roughly where it is.

Every chord takes the frames from its onset to the next. The best onsets give each chord frames of
its pitch, fall where the sound suggests a new note, and keep the written rhythm.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import convolve1d, maximum_filter1d, median_filter

from ava_torch.core.records import Analysis
from ava_torch.core.span import Span, apart
from ava_torch.following.line import Chord
from ava_torch.following.route import LONG_REST, Stretch
from ava_torch.ops.compiled import Array, compiled
from ava_torch.portamento.flatten import flatten_vibratos

_GRID_S = 0.04
_SHORTEST_PIECE_S, _LEAST_HEARD_S = 0.03, 0.02
_DIP_REACH_S = 0.08
_HELD_S = 0.4
_FULL_DIP_DB = 8.0
_NEIGHBOURS, _TEMPO_NEIGHBOURS = 2, 4
_LEAST_REACH_S, _MOST_REACH_S = 0.15, 4.0
# These gains and costs are in the units of `search`.
_NOTE_ONSET_GAIN, _EDITED_ONSET_GAIN, _DIP_GAIN = 1.0, 4.0, 1.0
_FIT_PER_S, _MISFIT_PER_S = 20.0, 10.0
_OCTAVE_FIT, _OTHER_FIT = 0.7, 0.9
_MISS_COST, _RHYTHM_COST = 2.0, 2.0
_IN_TUNE_ST, _OUT_OF_TUNE_ST = 0.4, 0.8


class Cues(NamedTuple):
    """What an analysis says about where notes start.

    Attributes:
        pitch_midi: ``(frames,)``, without vibrato. It is NaN outside the notes.
        note_midi: The pitch that each frame's note holds around it, likewise.
        frames: Those at which a note may start, in order.
        strength: How much each of these looks like an onset.
        is_edge: Whether one of the analysis's notes starts or ends there.
    """

    start_s: float
    hop_s: float
    pitch_midi: Array
    note_midi: Array
    frames: Array
    strength: Array
    is_edge: Array

    def during(self, span: Span) -> Array:
        """``pitch_midi`` on the frames of a span."""
        start, stop = (round((s - self.start_s) / self.hop_s) for s in (span.start_s, span.end_s))
        return self.pitch_midi[start : max(stop, start + 1)]

    def nearest(self, times_s: Array) -> Array:
        """The index in ``frames`` of the one nearest to each time."""
        wanted = (times_s - self.start_s) / self.hop_s
        return np.searchsorted((self.frames[1:] + self.frames[:-1]) / 2, wanted)


def cues_of(analysis: Analysis, trills: Sequence[Span]) -> Cues:
    """Find where notes may start. During ``trills``, what seemed a vibrato may be written notes."""
    curve = analysis.pitch.to("cpu")
    starts, stops = (edge.numpy() for edge in curve.frames_of(analysis.notes))
    note_midi = np.full(curve.frames, np.nan)
    for note, start, stop in zip(analysis.notes, starts, stops, strict=True):
        note_midi[start:stop] = note.pitch_midi
    flat = flatten_vibratos(curve, apart(analysis.vibratos, *trills))
    is_trilled = curve.mask_of(apart(analysis.trills, *trills))
    is_sounding = (curve.voiced & ~is_trilled).numpy() & ~np.isnan(note_midi)
    pitch_midi = np.where(is_sounding, flat.midi.detach().numpy(), note_midi)
    # Where the curve stays away from its note's pitch, that note may hold two.
    reach = round(_HELD_S / curve.hop_s / 2)
    held_midi = median_filter(np.nan_to_num(pitch_midi), 2 * reach + 1)
    for start, stop in zip(starts, stops, strict=True):
        inner = slice(start + reach, max(stop - reach, 0))
        if len(own := held_midi[inner]):
            note_midi[start:stop] = np.pad(own, reach, "edge")

    strength = np.full(curve.frames + 1, -np.inf)
    strength[:: max(1, round(_GRID_S / curve.hop_s))] = 0
    strength[np.flatnonzero(np.abs(np.diff(np.rint(pitch_midi))) > 0) + 1] = 0
    strength[np.flatnonzero(np.diff(curve.voiced.numpy().astype(int)) > 0) + 1] = _DIP_GAIN
    if curve.energy is not None:
        dips, depth_db = _dips(curve.energy.numpy(), round(_DIP_REACH_S / curve.hop_s))
        strength[dips] = np.maximum(
            strength[dips], _DIP_GAIN * (depth_db / _FULL_DIP_DB).clip(max=1)
        )
    edges = np.zeros(len(strength), np.bool_)
    edges[starts] = edges[stops] = True
    slivers = maximum_filter1d(edges, 2 * int(_SHORTEST_PIECE_S / curve.hop_s) + 1)
    barred = slivers | np.append(np.isnan(note_midi), True)
    barred[:-1] |= curve.mask_of(analysis.edited_notes).numpy()
    strength[barred] = -np.inf
    strength[stops], strength[starts] = 0, _NOTE_ONSET_GAIN
    strength[curve.frames_of(analysis.edited_notes).start.numpy()] = _EDITED_ONSET_GAIN
    frames = np.flatnonzero(strength >= 0)
    at_cues = (frames, strength[frames], edges[frames])
    return Cues(curve.start_s, curve.hop_s, pitch_midi, note_midi, *at_cues)


def _dips(energy: Array, reach: int) -> tuple[Array, Array]:
    """The frames at which the level is lowest, and how far it rises on both sides."""
    level_db = 20 * np.log10(energy + 1e-9)
    dips = np.flatnonzero((level_db[1:-1] < level_db[:-2]) & (level_db[1:-1] <= level_db[2:])) + 1
    loudest = maximum_filter1d(level_db, reach | 1)
    sides = (loudest[(dips + side).clip(0, len(energy) - 1)] for side in (-reach // 2, reach // 2))
    return dips, np.minimum(*sides) - level_db[dips]


def chord_edges(
    cues: Cues,
    chords: Sequence[Chord],
    stretch: Stretch,
    room: Span,
    offsets_st: Array,
    pinned: Mapping[int, float],
) -> Array:
    """The frame at which each chord of a stretch starts, and then the one at which the last ends.

    A chord that is missed starts with the next.

    Args:
        room: The time that the stretch may take, which its neighbours leave free.
        offsets_st: How far above the written pitch each chord is played.
        pinned: The times at which a person says that some of the chords start.
    """
    rough_s = np.append(rough_times_s(chords, stretch), stretch.end_s)
    first, last = _windows(cues, chords, rough_s, room, pinned)
    pitches, fit = _pitch_table(chords)
    due_s = due_lengths_s(chords, rough_s)
    path = _best_edges(*cues[1:], first, last, pitches + offsets_st[:, None], fit, due_s)
    return cues.frames[path]


def rough_times_s(chords: Sequence[Chord], stretch: Stretch) -> Array:
    """Each chord's approximate time.

    In a trill it is interpolated, as the route is unreliable there.
    """
    quarters, times_s = np.array([stretch.quarters, stretch.times_s])
    in_trills = [chord.start for chord in chords if chord.trill_midi]
    is_sure = ~np.isin(quarters.round(3), np.round(in_trills, 3))
    is_sure[[0, -1]] = True
    return np.interp([chord.start for chord in chords], quarters[is_sure], times_s[is_sure])


def _windows(
    cues: Cues, chords: Sequence[Chord], rough_s: Array, room: Span, pinned: Mapping[int, float]
) -> tuple[Array, Array]:
    """The first and the last cue at which each edge may lie.

    The route cannot tell repeated notes apart, so they share a window.
    """
    pitches = [chord.trill_midi or chord.pitches_midi for chord in chords]
    changes = [i for i in range(len(chords)) if not i or pitches[i] != pitches[i - 1]]
    runs = np.array([*changes, len(chords), len(chords)])
    run = np.searchsorted(runs[:-1], np.arange(len(rough_s)), "right") - 1
    early_s = rough_s[(runs[run] - _NEIGHBOURS).clip(min=0)] - _LEAST_REACH_S
    late_s = rough_s[(runs[run + 1] + _NEIGHBOURS - 1).clip(max=len(chords))] + _LEAST_REACH_S
    early_s = np.maximum(early_s, rough_s - _MOST_REACH_S).clip(room.start_s, room.end_s)
    late_s = np.minimum(late_s, rough_s + _MOST_REACH_S).clip(room.start_s, room.end_s)
    for index, time_s in pinned.items():
        early_s[index] = late_s[index] = time_s
    first = np.maximum.accumulate(cues.nearest(early_s))
    last = np.minimum.accumulate(cues.nearest(late_s)[::-1])[::-1]
    return np.minimum(first, last), last.copy()


def _pitch_table(chords: Sequence[Chord]) -> tuple[Array, Array]:
    """``(chords, pitches)``: what may be heard in each chord, and how well that fits it."""
    rows = [(chord.pitches_midi, chord.other_pitches_midi) for chord in chords]
    pitches, fit = np.zeros((2, len(rows), max(len(own + others) for own, others in rows)))
    for index, (own, others) in enumerate(rows):
        count = len(own + others)
        pitches[index, :count] = own + others
        fit[index, :count], fit[index, : len(own)] = _OTHER_FIT, 1
    return pitches, fit


def due_lengths_s(chords: Sequence[Chord], rough_s: Array) -> Array:
    """How long each chord would last at the tempo around it. A long rest may not be counted."""
    quarters = np.diff([*(chord.start for chord in chords), chords[-1].end])
    taken_s = np.diff(rough_s)
    is_timed = quarters - [chord.end - chord.start for chord in chords] < LONG_REST
    around = np.ones(2 * _TEMPO_NEIGHBOURS + 1)
    near_s, near = (convolve1d(x * is_timed, around, mode="constant") for x in (taken_s, quarters))
    due_s = np.where(is_timed, quarters * near_s / (near + 1e-9), taken_s)
    return np.maximum(due_s, _SHORTEST_PIECE_S)


@compiled()
def _fits(heard_midi: float, pitches: Array, fit: Array) -> tuple[float, float]:
    """How well a pitch fits a chord, from 0 to 1: as it is, and if it may be an octave off."""
    own = octave = 0.0
    for index in range(len(pitches)):
        off_st = abs(heard_midi - pitches[index])
        near = (_OUT_OF_TUNE_ST - min(off_st, abs(off_st - 12))) / (_OUT_OF_TUNE_ST - _IN_TUNE_ST)
        if off_st < 6:
            own = max(own, fit[index] * min(near, 1.0))
        else:
            octave = max(octave, fit[index] * min(near, 1.0) * _OCTAVE_FIT)
    return own, max(own, octave)


@compiled()
def _best_edges(
    hop_s: float,
    pitch_midi: Array,
    note_midi: Array,
    frames: Array,
    strength: Array,
    is_edge: Array,
    first: Array,
    last: Array,
    pitches: Array,
    fit: Array,
    due_s: Array,
) -> Array:
    """For each edge, the index of its cue."""
    count = len(due_s)
    offsets = np.zeros(count + 2, np.int64)
    for edge in range(count + 1):
        offsets[edge + 1] = offsets[edge] + last[edge] - first[edge] + 1
    scores, back = np.zeros(offsets[-1]), np.zeros(offsets[-1], np.int64)
    gain, at_pitch_s = np.zeros((2, len(frames)))
    for chord in range(count):
        # Totals over the frames between the chord's first cue and each later one.
        gain[first[chord]] = at_pitch_s[first[chord]] = 0
        for cue in range(first[chord], last[chord + 1]):
            gain[cue + 1], at_pitch_s[cue + 1] = gain[cue], at_pitch_s[cue]
            for frame in range(frames[cue], frames[cue + 1]):
                for heard in (pitch_midi[frame], note_midi[frame]):
                    if np.isnan(heard):
                        continue
                    own, best = _fits(heard, pitches[chord], fit[chord])
                    gain[cue + 1] += hop_s / 2 * (best * _FIT_PER_S - (1 - best) * _MISFIT_PER_S)
                    at_pitch_s[cue + 1] += hop_s / 2 * own

        for end in range(first[chord + 1], last[chord + 1] + 1):
            best, origin = -np.inf, first[chord]
            for start in range(first[chord], min(last[chord], end) + 1):
                score = scores[offsets[chord] + start - first[chord]]
                if start == end:
                    score -= _MISS_COST
                else:
                    score += gain[end] - gain[start] + strength[start]
                    # Without this cost, a note that is not played would take a sliver of its
                    # neighbour.
                    is_whole_note = is_edge[start] and is_edge[end]
                    if not is_whole_note and at_pitch_s[end] - at_pitch_s[start] < _LEAST_HEARD_S:
                        score -= _MISS_COST + _NOTE_ONSET_GAIN
                    if score > best:
                        off = abs(np.log((frames[end] - frames[start]) * hop_s / due_s[chord]))
                        score -= _RHYTHM_COST * off * off / (1 + off)
                if score > best:
                    best, origin = score, start
            cell = offsets[chord + 1] + end - first[chord + 1]
            scores[cell], back[cell] = best, origin

    path = np.zeros(count + 1, np.int64)
    best = -np.inf
    for cell in range(offsets[count], offsets[-1]):
        if scores[cell] > best:
            best, path[count] = scores[cell], first[count] + cell - offsets[count]
    for edge in range(count, 0, -1):
        path[edge - 1] = back[offsets[edge] + path[edge] - first[edge]]
    return path
