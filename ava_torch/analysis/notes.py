"""Cutting a curve without vibrato into notes.

Neighbouring pieces of the curve are merged, the most alike first, until each remaining piece holds
its own pitch for long enough. Frames are weighted by how steady they are, so a slide or a scoop
never becomes a note: it is shared between the notes at its ends. The jump of a partial slide always
starts a new note. Two pitches only half a semitone apart, such as a high leading note and its
resolution, are two notes if each is held steadily. Finally, `repetitions` splits the notes that
repeat one pitch.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from ava_torch.analysis.repetitions import with_repetitions
from ava_torch.core.masks import Runs
from ava_torch.core.records import Note, Region
from ava_torch.core.segments import (
    buckets,
    cover,
    frames_of_runs,
    masked_median,
    nearby_max,
    select,
    shifted,
    split_runs,
)
from ava_torch.core.span import Span, remains
from ava_torch.core.timeline import Timeline
from ava_torch.portamento.flatten import flatten
from ava_torch.portamento.gestures import passing_pieces
from ava_torch.portamento.jumps import jumps_in, with_slides_restored

SHORTEST_SET_NOTE_S = 0.03
_MIN_NOTE_S = 0.065
# A frame counts for half when the pitch within this reach of it spans this much.
_STEADY_REACH_S = 0.012
_STEADY_SPAN_ST = 0.3
# Two neighbours stay separate notes only if each is steady for this long, they are this far apart,
# and merging them has at least this cost by Ward's criterion.
_MIN_STEADY_S = 0.025
_MIN_INTERVAL_ST = 0.6
_MIN_COST = 0.02
# The notes of a narrow semitone must be held for longer. Their interval must exceed a correction of
# intonation by the spread of pitch within each. It must also be many times that spread: if a drift
# or a slow swing is cut in two, the ratio is at most 4.1.
_NARROW_STEADY_S = 0.12
_CORRECTION_ST = 0.36
_NARROW_SPREADS = 4.6
_HALF_CYCLE_S = 0.13


class Notes(NamedTuple):
    """All the notes of a timeline, in order."""

    runs: Runs
    pitch_midi: Tensor

    def records(self, timeline: Timeline) -> list[tuple[Note, ...]]:
        """The notes as records, grouped by curve."""
        pairs = zip(timeline.edges_s(self.runs), self.pitch_midi.tolist(), strict=True)
        return timeline.group_by_curve(
            (Note(*edges_s, pitch) for edges_s, pitch in pairs), self.runs
        )

    def by_frame(self, background: Tensor) -> Tensor:
        """``background`` ``(frames,)``, with the pitch of each note on its frames."""
        frames, owner = frames_of_runs(self.runs)
        return background.index_put((frames,), self.pitch_midi[owner])


class Line(NamedTuple):
    """A timeline without its vibratos, and the notes, which fill each phrase that can hold one.

    Attributes:
        records: The same notes for each curve, with their times in seconds.
    """

    flat: Timeline
    notes: Notes
    records: list[tuple[Note, ...]]


class _Pieces(NamedTuple):
    """Stretches in order. ``weight_s`` is their steady time, and ``opens`` marks a sure onset.

    ``variance`` is that of the pitch within each, in square semitones.
    """

    start: Tensor
    opens: Tensor
    weight_s: Tensor
    pitch_midi: Tensor
    variance: Tensor


def find_notes(timeline: Timeline, vibratos: Runs, slides: Sequence[Sequence[Region]]) -> Line:
    """The notes of a timeline, given its vibratos and each curve's portamenti."""
    flat = with_slides_restored(flatten(timeline, vibratos), timeline, slides)
    jumps = jumps_in(flat, slides)
    portamenti = jumps.whole
    modulation_st, flat = timeline.pitch_midi - flat.pitch_midi, flat.bridged(portamenti)
    phrases = flat.phrases
    phrases = select(phrases, (phrases.stop - phrases.start) * flat.hop_s >= _MIN_NOTE_S)
    sounding = cover(phrases, flat.frames)
    passing = torch.cat(
        (_mid_slide(flat, portamenti), _stray_half_cycles(flat, modulation_st, vibratos))
    )
    weight_s = flat.hop_s * _steadiness(flat).index_fill(0, passing, 0).clamp(min=1e-3)

    quarters = (4 * flat.pitch_midi).round()
    sure_onsets = (~shifted(sounding, -1)).index_fill(0, jumps.onsets[jumps.partial], True)
    seeds = split_runs(sounding, sure_onsets | (quarters != shifted(quarters, -1)))
    opens = sure_onsets[seeds.start]
    frames, owner = frames_of_runs(seeds)
    pieces = _Pieces(seeds.start, opens, *_pooled(weight_s[frames], flat.pitch_midi[frames], owner))
    pieces = _merge(pieces)
    onsets = torch.zeros_like(sounding).index_fill_(0, pieces.start, True)
    runs, sliding = split_runs(sounding, onsets), cover(portamenti, flat.frames)
    unheld = passing_pieces(runs, pieces.pitch_midi, ~pieces.opens, sliding, flat.hop_s)
    onsets = onsets.index_fill(0, runs.start[unheld.onsets], False)
    weight_s = weight_s.masked_fill(
        cover(select(runs, unheld.pieces), flat.frames), 1e-3 * flat.hop_s
    )

    onsets = with_repetitions(onsets, flat, sounding, modulation_st, vibratos, portamenti)
    runs = split_runs(sounding, onsets)
    notes = Notes(runs, _centre_pitches(flat.pitch_midi, weight_s, runs))
    return Line(flat, notes, notes.records(flat))


def with_set_notes(line: Line, spans: Sequence[Sequence[Span]]) -> Line:
    """Make each curve's spans notes, at the curve's pitch. The other notes give way to them."""
    if not any(spans):
        return line
    flat, records = line.flat, []
    runs = flat.locate(spans)
    pitch_midi = flat.pitch_midi.new_full(runs.start.shape, torch.nan)
    for bucket in buckets(runs):
        is_heard = bucket.mask & flat.voiced[bucket.frames]
        pitch_midi[bucket.members] = masked_median(flat.pitch_midi[bucket.frames], is_heard)
    pitches_midi = iter(pitch_midi.tolist())
    for found, own in zip(line.records, spans, strict=True):
        notes = [Note(span.start_s, span.end_s, next(pitches_midi)) for span in own]
        notes = [note for note in notes if not math.isnan(note.pitch_midi)]
        notes += [piece for note in found for piece in remains(note, own, SHORTEST_SET_NOTE_S)]
        records.append(tuple(sorted(notes, key=lambda note: note.start_s)))
    pitch_midi = pitch_midi.new_tensor([note.pitch_midi for own in records for note in own])
    return Line(flat, Notes(flat.locate(records), pitch_midi), records)


def _steadiness(flat: Timeline) -> Tensor:
    """A weight for each frame, from 1 where the pitch is still to nearly 0 where it moves."""
    reach = flat.count(_STEADY_REACH_S)
    highest = nearby_max(flat.pitch_midi.where(flat.voiced, -1e4), reach)
    lowest = -nearby_max((-flat.pitch_midi).where(flat.voiced, -1e4), reach)
    return 1 / (1 + ((highest - lowest) / _STEADY_SPAN_ST) ** 2)


def _mid_slide(flat: Timeline, portamenti: Runs) -> Tensor:
    """The frames on the way between a slide's two ends, which hold no note however slow it is."""
    slides = select(portamenti, portamenti.stop > portamenti.start)
    frames, owner = frames_of_runs(slides)
    first, last = flat.pitch_midi[slides.start], flat.pitch_midi[slides.stop - 1]
    margin_st = (flat.pitch_midi[frames] - first[owner]) * (last - first).sign()[owner]
    margin_st = margin_st.minimum((last - first).abs()[owner] - margin_st)
    return frames[margin_st > _STEADY_SPAN_ST]


def _stray_half_cycles(flat: Timeline, modulation_st: Tensor, vibratos: Runs) -> Tensor:
    """The frames near a vibrato's ends that may be a half cycle which its region missed."""
    reach = flat.count(_HALF_CYCLE_S)
    start, stop = select(vibratos, vibratos.stop - vibratos.start > reach)
    ends = torch.cat((start, stop - 1))
    inner = torch.cat((start + reach // 2, stop - 1 - reach // 2))
    extent_st = nearby_max(modulation_st.abs(), reach)[inner]
    frames, end = frames_of_runs(Runs((ends - reach).clamp(min=0), ends + reach + 1))
    off_centre_st = (flat.pitch_midi[frames] - flat.pitch_midi[inner][end]).abs()
    return frames[(off_centre_st > _STEADY_SPAN_ST) & (off_centre_st < 1.3 * extent_st[end])]


def _weighted_means(weight: Tensor, values: Tensor, owner: Tensor) -> tuple[Tensor, Tensor]:
    """The total weight and the weighted mean of each group. ``owner`` must be sorted."""
    empty = weight.new_zeros(int(owner[-1]) + 1 if len(owner) else 0)
    total = empty.index_add(0, owner, weight)
    return total, empty.index_add(0, owner, weight * values) / total


def _pooled(
    weight_s: Tensor, pitch_midi: Tensor, owner: Tensor, variance: Tensor | float = 0.0
) -> tuple[Tensor, Tensor, Tensor]:
    """The weight, mean and variance of each group, whose members may have a variance too."""
    total_s, mean_midi = _weighted_means(weight_s, pitch_midi, owner)
    squares = variance + (pitch_midi - mean_midi[owner]).square()
    return total_s, mean_midi, _weighted_means(weight_s, squares, owner)[1]


def _merge(pieces: _Pieces) -> _Pieces:
    """Ward's clustering of neighbours. Each round merges every pair that is cheapest locally."""
    while True:
        weight_s, before_s = pieces.weight_s, shifted(pieces.weight_s, -1)
        interval_st = (pieces.pitch_midi - shifted(pieces.pitch_midi, -1)).abs()
        cost = interval_st.square() * weight_s * before_s / (weight_s + before_s)
        steady_s = weight_s.minimum(before_s)
        spread_st = ((pieces.variance + shifted(pieces.variance, -1)) / 2).sqrt()
        wide = (steady_s >= _MIN_STEADY_S) & (interval_st >= _MIN_INTERVAL_ST) & (cost >= _MIN_COST)
        narrowest_st = (_CORRECTION_ST + 1.5 * spread_st).maximum(_NARROW_SPREADS * spread_st)
        narrow = (steady_s >= _NARROW_STEADY_S) & (interval_st >= narrowest_st)
        cost = cost.masked_fill(pieces.opens | wide | narrow, torch.inf)
        merges = (cost < shifted(cost, -1, torch.inf)) & (cost <= shifted(cost, 1, torch.inf))
        if not merges.any():
            return pieces
        kept = ~merges
        pooled = _pooled(weight_s, pieces.pitch_midi, kept.cumsum(0) - 1, pieces.variance)
        pieces = _Pieces(pieces.start[kept], pieces.opens[kept], *pooled)


def _centre_pitches(pitch_midi: Tensor, weight_s: Tensor, notes: Runs) -> Tensor:
    """Each note's steady pitch, as a mean in which outliers are repeatedly weighted down."""
    frames, owner = frames_of_runs(notes)
    first = pitch_midi[notes.start]
    pitch_st, weight_s = pitch_midi[frames] - first[owner], weight_s[frames]
    _, centre_st = _weighted_means(weight_s, pitch_st, owner)
    for scale_st in (1.0, 0.5, 0.5):
        closeness = 1 / (1 + ((pitch_st - centre_st[owner]) / scale_st).square())
        _, centre_st = _weighted_means(weight_s * closeness, pitch_st, owner)
    return first + centre_st
