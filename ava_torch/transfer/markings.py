"""Fixed rules for how markings change a note in any style.

There is too little data to learn them.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ava_torch.score.written import Marking
from ava_torch.synthesis.controls import Edge, PlayedNote
from ava_torch.transfer.distribution import Column

_SLUR_ODDS = 3.0
_EXTENTS = {Marking.POCO_VIBRATO: 0.5, Marking.CON_VIBRATO: 1.0, Marking.MOLTO_VIBRATO: 1.5}
_NO_VIBRATO = {Marking.SENZA_VIBRATO, Marking.ORNAMENT_NOTE}
_STILL_ST = 0.015  # The RMS of a hand that is held still.
_ACCENT_PEAK, _ACCENT_FADE_DB = 0.05, 6.0


def marked_vibrato_chance(notes: Sequence[PlayedNote], chance: Column) -> Column:
    never = [not note.markings.isdisjoint(_NO_VIBRATO) for note in notes]
    always = [not note.markings.isdisjoint(_EXTENTS) for note in notes]
    return np.select([never, always], [0, 1], chance)


def marked_slide_chance(notes: Sequence[PlayedNote], chance: Column) -> Column:
    """A slur makes a slide into its note likelier.

    An accent needs an attack, so it rules one out.
    """
    odds = np.where([note.slurred for note in notes], _SLUR_ODDS, 1)
    slurred = chance * odds / (1 + chance * (odds - 1))
    return np.where([note.legato and note.is_accented for note in notes], 0, slurred)


def as_marked(note: PlayedNote) -> PlayedNote:
    """A played note, with its vibrato, fine motion and loudness changed as its markings ask."""
    if not note.markings:
        return note
    extent = next((_EXTENTS[marking] for marking in _EXTENTS if marking in note.markings), 1.0)
    vibratos = tuple(v._replace(extent_st=extent * v.extent_st) for v in note.vibratos)
    motion, loudness = note.motion, note.loudness
    if motion:
        motion = motion._replace(skew_st=extent * motion.skew_st)
    if motion and Marking.SENZA_VIBRATO in note.markings:
        # A player's unlabelled notes hold traces of vibrato, which the performer has learned.
        drift_st, tremor_st = (
            x * _STILL_ST / max(x.std(), _STILL_ST) for x in (motion.drift_st, motion.tremor_st)
        )
        motion = motion._replace(drift_st=drift_st, tremor_st=tremor_st)
    if loudness and note.is_accented:
        fade = loudness.end._replace(slope_db=max(loudness.end.slope_db, _ACCENT_FADE_DB))
        level_db = max(loudness.level_db, 0)
        loudness = loudness._replace(
            level_db=level_db, peak_time=_ACCENT_PEAK, start=Edge(), end=fade
        )
    if Marking.PIZZICATO in note.markings:
        motion, loudness = None, None  # A plucked string cannot swell, and no bow disturbs it.
    if Marking.ORNAMENT_NOTE in note.markings:
        motion = None
    return replace(note, vibratos=vibratos, motion=motion, loudness=loudness)
