"""Note-for-note transfer: find the same melody in two performances, and copy how it was played."""

import math
from collections.abc import Sequence
from dataclasses import astuple, replace

import numpy as np
from numpy.typing import NDArray

from ava_torch.core.records import Note
from ava_torch.core.span import Span
from ava_torch.synthesis.controls import PlayedNote, one_vibrato, span_of
from ava_torch.synthesis.expression import VIBRATO_KNOT_S, Vibratos

NOT_THE_SAME_MELODY = (
    "the two do not play the same melody, so their notes cannot be paired. "
    "Leave out --note-for-note to use the style alone."
)

_KEYS_TRIED = 4
_SAME_PITCH_ST = 0.75
_GAP_COST = 0.2
_MIN_IN_SEQUENCE = 0.45


def align_notes(source: Sequence[Note], target: Sequence[Note]) -> dict[int, int]:
    """For each target note that the source also plays, its index there.

    The two may differ in key, tuning and tempo, either may have extra notes, and one may be an
    excerpt of the other. Different melodies give an empty result.
    """
    if not source or not target:
        return {}
    source_midi, target_midi = (np.array([n.pitch_midi for n in x]) for x in (source, target))
    source_length, target_length = (_relative_lengths(notes) for notes in (source, target))
    alignments = [
        _align(source_midi + shift_st, source_length, target_midi, target_length)
        for shift_st in _likely_shifts(source_midi, target_midi)
    ]
    _, pairs = max(alignments, key=lambda alignment: alignment[0])
    # Any two tunes in one scale share many notes in order, but few that also follow each other.
    in_sequence = sum(pairs.get(t - 1) == s - 1 for t, s in pairs.items())
    return pairs if in_sequence >= _MIN_IN_SEQUENCE * (min(len(source), len(target)) - 1) else {}


def _relative_lengths(notes: Sequence[Note]) -> NDArray[np.float64]:
    octaves = np.log2([max(note.end_s - note.start_s, 0.02) for note in notes])
    return octaves - np.median(octaves)


def _likely_shifts(
    source_midi: NDArray[np.float64], target_midi: NDArray[np.float64]
) -> list[float]:
    """The transpositions under which the two use the most nearly the same pitches."""
    tunings = [
        np.angle(np.exp(1j * math.tau * x).sum()) / math.tau for x in (source_midi, target_midi)
    ]
    source_keys, target_keys = (
        np.sqrt(np.bincount(np.rint(x - tuning).clip(0, 127).astype(int), minlength=128))
        for x, tuning in zip((source_midi, target_midi), tunings, strict=True)
    )
    best = np.correlate(target_keys, source_keys, "full").argsort()[-_KEYS_TRIED:] - 127
    return (best + tunings[1] - tunings[0]).tolist()


def _align(
    source_midi: NDArray[np.float64],
    source_length: NDArray[np.float64],
    target_midi: NDArray[np.float64],
    target_length: NDArray[np.float64],
) -> tuple[float, dict[int, int]]:
    """Smith and Waterman's local alignment, a row at a time: its score and its pairs."""

    def match(t: int, s: int | slice) -> NDArray[np.float64]:
        unlike = np.abs(source_length[s] - target_length[t]).clip(max=2)
        return np.where(
            np.abs(source_midi[s] - target_midi[t]) < _SAME_PITCH_ST, 1 - unlike / 4, -1
        )

    ramp = _GAP_COST * np.arange(len(source_midi) + 1)
    score = np.zeros((len(target_midi) + 1, len(source_midi) + 1), dtype=np.float32)
    for t in range(len(target_midi)):
        row = np.maximum(score[t, :-1] + match(t, slice(None)), score[t, 1:] - _GAP_COST)
        score[t + 1] = np.maximum.accumulate(np.append(0, row.clip(min=0)) + ramp) - ramp

    t, s = map(int, np.unravel_index(score.argmax(), score.shape))
    pairs = {}
    while score[t, s] > 1e-3:
        paired = score[t - 1, s - 1] + match(t - 1, s - 1)
        if paired >= max(score[t - 1, s], score[t, s - 1]) - _GAP_COST:
            t, s = t - 1, s - 1
            pairs[t] = s
        elif score[t - 1, s] > score[t, s - 1]:
            t -= 1
        else:
            s -= 1
    return float(score.max()), pairs


def copy_playing(
    notes: Sequence[PlayedNote],
    model: Sequence[PlayedNote],
    pairs: dict[int, int],
    may_slide: Sequence[bool],
) -> list[PlayedNote]:
    """The notes, each that has a partner in ``model`` played as that one is."""
    played = list(notes)
    for t, s in pairs.items():
        note, partner = notes[t], model[s]
        vibratos = tuple(_moved(vibrato, partner, note) for vibrato in partner.vibratos)
        # A slide is copied where it has the same thing on its far side: that note, or a rest.
        same_way_in = note.legato == partner.legato and (not note.legato or t - 1 in pairs)
        slide = partner.transition if partner.transition and partner.transition.is_slide else None
        before_rest = t + 1 == len(notes) or not notes[t + 1].legato
        played[t] = replace(
            note,
            transition=slide if same_way_in and may_slide[t] else None,
            fall=partner.fall if before_rest and may_slide[t] else None,
            loudness=partner.loudness or note.loudness,
            vibratos=vibratos if note.end_s > note.start_s else (),
        )
    return played


def _moved(vibrato: Vibratos, old: Note, new: Note) -> Vibratos:
    """The vibrato over the same part of another note. Its shape stretches and its rate does not."""
    stretch = max(new.end_s - new.start_s, 1e-3) / (old.end_s - old.start_s)
    start_s, end_s = (new.start_s + (t - old.start_s) * stretch for t in astuple(span_of(vibrato)))
    knots = np.arange(math.ceil((end_s - start_s) / VIBRATO_KNOT_S) + 1) / stretch
    extent_st, rate_hz = (
        np.interp(knots, np.arange(len(values)), values)
        for values in (vibrato.extent_st, vibrato.rate_hz)
    )
    return one_vibrato(Span(start_s, end_s), extent_st, rate_hz, float(vibrato.phase))
