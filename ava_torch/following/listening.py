"""Listening again for the written notes that the tracker passed over.

In a hall, a short or quiet note lies under the echo of the one before, and a tracker stays on the
echo. The score says which pitch to listen for and between which notes, and the note shows as a
sudden rise in that pitch's harmonics.

The score must not make us hear a note that was not played. So the harmonics must last, they must
include odd ones, which a note a fifth below lacks, and they must not be those of a note that the
tracker is sure of.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ava_torch.core.curve import PitchCorrection, PitchCurve
from ava_torch.core.match import MatchedNote
from ava_torch.core.records import Analysis
from ava_torch.core.span import Span
from ava_torch.core.units import hz_to_midi
from ava_torch.ensemble.salience import finished_curve, refine_pitch
from ava_torch.ensemble.spectrum import Partials, find_partials, frame_hop_s, frames_of
from ava_torch.io.audio.excerpts import excerpts
from ava_torch.ops.compiled import Array

SURE_CONFIDENCE = 0.92

_MOST_IN_A_ROW = 8
_LONGEST_GAP_S, _EDGE_S, _CONTEXT_S = 12.0, 3.0, 0.12
_SHORTEST_S = 0.05
_HARMONICS, _IN_TUNE_ST = 5, 0.45
_RISE_FRAMES = 5
_FLOOR = 0.03  # The noise floor, as a share of the strongest partial in the gap.
_LEAST_RISE_DB, _LEAST_SHARE = 4.0, 0.02
_NOTE_END_DB = 20.0
_LEAST_SOUNDING = 0.6


class _Gap(NamedTuple):
    """The pitches that are due in a row, between the onsets of the heard notes around them."""

    start_s: float
    end_s: float
    pitches_midi: tuple[float, ...]


def missed_notes(
    followed: Analysis, blocks: Iterable[Tensor], sample_rate: int
) -> list[PitchCorrection]:
    """The missed notes that the recording holds, as corrections of the curve."""
    gaps, hop_s = list(_gaps(followed)), frame_hop_s(sample_rate)
    hop = round(hop_s * sample_rate)
    wanted = [
        (hop * max(int((start_s - _CONTEXT_S) / hop_s), 0), int((end_s + _CONTEXT_S) * sample_rate))
        for start_s, end_s, _ in gaps
    ]
    pieces: list[PitchCurve] = []
    for gap, (first, _), sound in zip(gaps, wanted, excerpts(blocks, wanted), strict=False):
        partials = find_partials(frames_of(sound, sample_rate), sample_rate)
        times_s = first / sample_rate + hop_s * np.arange(len(partials.weight))
        is_tracked = _is_harmonic_of(partials, _sure_midi(followed.pitch, times_s))
        pieces += _notes_in(gap, partials, is_tracked, first / sample_rate, hop_s)
    free = (piece for piece in pieces if _may_draw_in(followed, Span(piece.start_s, piece.end_s)))
    return [_correction_of(piece, followed.pitch) for piece in free]


def _sure_midi(curve: PitchCurve, times_s: Array) -> Tensor:
    """The tracked pitch at these times, or NaN where the tracker is unsure or hears none."""
    frames = np.rint((times_s - curve.start_s) / curve.hop_s).astype(int).clip(0, curve.frames - 1)
    f0_hz = curve.f0_hz[frames]
    is_sure = f0_hz > 0
    if curve.confidence is not None:
        is_sure &= curve.confidence[frames] >= SURE_CONFIDENCE
    return hz_to_midi(f0_hz).where(is_sure, torch.nan).cpu()


def _is_harmonic_of(partials: Partials, pitch_midi: Tensor) -> Tensor:
    above_st = partials.pitch_midi - pitch_midi[:, None]
    number = torch.exp2(above_st / 12).round().clamp(min=1)
    return (above_st - 12 * number.log2()).abs() < _IN_TUNE_ST


def _correction_of(piece: PitchCurve, curve: PitchCurve) -> PitchCorrection:
    assert piece.energy is not None
    span = Span(piece.start_s, piece.end_s)
    frames = torch.linspace(0, piece.frames - 1, curve.during(span).frames).round().long()
    f0_hz, energy = piece.f0_hz[frames], piece.energy[frames]
    return PitchCorrection(span.start_s, span.end_s, by="score", f0_hz=f0_hz, energy=energy)


def _gaps(followed: Analysis) -> Iterator[_Gap]:
    """Each short run of missed notes, of which none is in a chord."""
    assert followed.match is not None
    match, curve = followed.match, followed.pitch
    audible = (note for note in match.notes if note.status != "covered")
    runs = [list(run) for _, run in groupby(audible, lambda note: note.status)]
    for before, run, after in zip([[], *runs], runs, [*runs[1:], []], strict=False):
        positions = {note.position for note in run}
        if run[0].status != "missed" or not len(positions) == len(run) <= _MOST_IN_A_ROW:
            continue
        start_s, end_s = _onset_s(before[-1:]), _onset_s(after[:1])
        if start_s is None and end_s is not None and not before:
            start_s = max(end_s - _EDGE_S, curve.start_s) - _SHORTEST_S
        elif end_s is None and start_s is not None and not after:
            end_s = min((before[-1].end_s or start_s) + _EDGE_S, curve.end_s)
        if start_s is not None and end_s is not None and end_s - start_s < _LONGEST_GAP_S:
            yield _Gap(start_s, end_s, tuple(map(match.in_tune_midi, run)))


def _onset_s(notes: Sequence[MatchedNote]) -> float | None:
    return notes[0].start_s if notes else None


def _notes_in(
    gap: _Gap, partials: Partials, is_tracked: Tensor, start_s: float, hop_s: float
) -> Iterator[PitchCurve]:
    """The curve of each note that is found, among partials whose first frame is at ``start_s``."""
    levels = [_level_of(partials, is_tracked, pitch_midi) for pitch_midi in gap.pitches_midi]
    shortest = round(_SHORTEST_S / hop_s)
    first, stop = (round((edge_s - start_s) / hop_s) for edge_s in gap[:2])
    stop = min(stop, len(partials.weight))
    onsets = _best_onsets([level.rise_db for level in levels], first + shortest, stop, shortest)
    for (index, onset), end in zip(onsets.items(), [*onsets.values(), stop][1:], strict=True):
        amplitude = levels[index].amplitude[onset:end]
        sounding = np.flatnonzero(amplitude > amplitude.max() * 10 ** (-_NOTE_END_DB / 20))
        own = slice(onset, onset + max(int(sounding[-1]) + 1, shortest))
        if levels[index].sounds[own].mean() < _LEAST_SOUNDING:
            continue
        energy = torch.from_numpy(levels[index].amplitude[own]) / 2**0.5
        due_midi = torch.full_like(energy, gap.pitches_midi[index])
        pitch_midi = refine_pitch(Partials(*(field[own] for field in partials)), due_midi)
        yield finished_curve(pitch_midi, pitch_midi > 0, energy, hop_s, start_s + onset * hop_s)


class _Level(NamedTuple):
    """``(frames,)``: a pitch's amplitude, whether it sounds, and its rise if it starts there."""

    amplitude: Array
    sounds: Array
    rise_db: Array


def harmonics_of(partials: Partials, pitch_midi: float, count: int) -> Array:
    """``(frames, count)``: the amplitudes of a pitch's first harmonics."""
    off_st = partials.pitch_midi.numpy()[..., None] - pitch_midi
    is_own = np.abs(off_st - 12 * np.log2(np.arange(1, count + 1, dtype=np.float32))) < _IN_TUNE_ST
    return (partials.amplitude.numpy()[..., None] * is_own).max(1)


def _level_of(partials: Partials, is_tracked: Tensor, pitch_midi: float) -> _Level:
    amplitude, harmonics = (
        partials.amplitude.numpy(),
        harmonics_of(partials, pitch_midi, _HARMONICS),
    )
    level_db = 20 * np.log10(harmonics + _FLOOR * amplitude.max() + 1e-9)
    level_db = np.average(level_db, 1, 1 / np.arange(1, _HARMONICS + 1))
    others = partials._replace(amplitude=partials.amplitude * ~is_tracked)
    odd = harmonics_of(others, pitch_midi, _HARMONICS)[:, ::2]
    share = np.square(odd).sum(1) / (np.square(amplitude).sum(1) + 1e-18)

    def mean_of_next(values: Array) -> Array:
        padded = np.pad(values, (0, _RISE_FRAMES - 1), "edge")
        return np.convolve(padded, np.full(_RISE_FRAMES, 1 / _RISE_FRAMES), "valid")

    rise_db = mean_of_next(level_db) - mean_of_next(level_db[::-1])[::-1]
    rise_db *= mean_of_next(share) > _LEAST_SHARE
    return _Level(np.sqrt(np.square(harmonics).sum(1)), share > _LEAST_SHARE / 4, rise_db)


def _best_onsets(rises_db: Sequence[Array], first: int, stop: int, apart: int) -> dict[int, int]:
    """Choose an onset frame for as many notes as fit in order, with the greatest total rise."""
    # Each candidate holds its total rise, the first frame that it leaves free, and its onsets.
    ways: list[tuple[float, int, dict[int, int]]] = [(0.0, first, {})]
    for index, rise_db in enumerate(rises_db):
        own = rise_db[: max(stop - apart + 1, 0)]
        beside = np.pad(own, 1, constant_values=-np.inf)
        peaks = np.flatnonzero((own > _LEAST_RISE_DB) & (own > beside[:-2]) & (own >= beside[2:]))
        for peak in peaks.tolist():
            earlier = [way for way in ways if way[1] <= peak and index not in way[2]]
            if earlier:
                total_db, _, onsets = max(earlier, key=lambda way: way[0])
                ways.append((total_db + own[peak], peak + apart, onsets | {index: peak}))
    return max(ways, key=lambda way: way[0])[2]


def _may_draw_in(analysis: Analysis, span: Span) -> bool:
    """Whether this time holds no slide, and a person has left it alone."""
    assert analysis.match is not None
    events = (*analysis.portamenti, *(vibrato for vibrato in analysis.vibratos if vibrato.edited))
    pins = (Span(pin.time_s, pin.time_s) for pin in analysis.match.pins)
    decided = (*analysis.edited_pitch, *analysis.edited_notes, *events, *pins)
    decided += analysis.match.drawn
    return not any(own.start_s < span.end_s and span.start_s < own.end_s for own in decided)
