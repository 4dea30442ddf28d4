"""Play the notes of a score in a style."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import torch
from numpy.typing import NDArray

from ava_torch.core.errors import UsageError
from ava_torch.core.records import Analysis
from ava_torch.core.span import Span
from ava_torch.core.units import HOP_S
from ava_torch.io.midi.bends import BentNote
from ava_torch.score.legato import is_legato, sound_alone
from ava_torch.score.lines import lines_of
from ava_torch.score.model import Part, Score, ScoreNote
from ava_torch.score.realise import realised
from ava_torch.score.written import Marking
from ava_torch.synthesis.controls import (
    PlayedNote,
    Transition,
    build_expression,
    draw_motion,
    without_lean,
)
from ava_torch.synthesis.dynamics import draw_loudness
from ava_torch.synthesis.expression import render
from ava_torch.transfer.copying import ModelPerformance
from ava_torch.transfer.perform import Amounts, check_options, generators, perform
from ava_torch.transfer.style import Style
from ava_torch.transfer.unplayed import say_out_of_range, say_unplayed

MAX_REACH_ST = 10.0
"""How far slides may take a bent note from its key. With a vibrato, that is within an octave."""

_GRACE_S = 0.03
_GLISSANDO_S = 0.6
_HEADROOM_DB = 5.0
_NEVER_SLIDE = {Marking.PIZZICATO, Marking.ORNAMENT_NOTE}
_WRITTEN_BEND_ST, _WRITTEN_BEND_S = 0.5, 0.18


def play_score(
    score: Score,
    style: Style,
    *,
    amount: float = 1.0,
    seed: int = 0,
    vibrato: bool = True,
    portamento: bool = True,
    note_for_note: Analysis | None = None,
    tracks: Collection[int] | None = None,
    dynamics: bool = True,
) -> list[BentNote]:
    """Play a score in a style.

    Written ornaments, accents and breath marks are played at every amount. Chords get vibrato and
    no slides. A note that the file already bends to another pitch keeps that bend, and gets
    nothing more.

    Args:
        score: From `read_score`.
        style: How to play it.
        amount: 0 gives plain notes, 1 the style as it is, and up to 5 exaggerates it.
        seed: Which performance. It makes the same choices at every amount.
        vibrato: Whether to add vibrato.
        portamento: Whether to add slides.
        note_for_note: A performance of the same melody, to copy wherever the notes match.
        tracks: The tracks to play, counted from 0; by default all but a MusicXML score's
            keyboards. Drums are never played.
        dynamics: Whether to add the style's, where the file does not shape its own loudness.

    Returns:
        A bent note for each attack, in order of start.

    Examples:
        >>> played = play_score(read_midi("plain.mid"), load_style("erhu"))
        >>> any(len(bent.notes) > 1 for bent in played)  # A slide joins two notes.
        True
    """
    check_options(amount, seed)
    amounts = Amounts.of(amount, vibrato=vibrato, portamento=portamento, dynamics=dynamics)
    parts = chosen_parts(score, tracks)
    model = ModelPerformance(note_for_note, score, parts) if note_for_note else None
    to_play = realised(model.without_its_trills(score) if model else score)
    lines = dict(enumerate(lines_of(chosen_parts(to_play, tracks))))
    say_unplayed(score)
    say_out_of_range(parts)
    return play_lines(lines, style, amounts, seed, model)


def play_lines(
    lines: Mapping[int, Sequence[ScoreNote]],
    style: Style,
    amounts: Amounts,
    seed: int,
    model: ModelPerformance | None = None,
) -> list[BentNote]:
    """Play some lines of a score, for the command or the editor.

    A line's random choices depend only on the seed and on its number among those of `lines_of`.
    """
    # A performer's drift is part of each note's fine motion.
    drift_st = 0.0 if style.performer else style.drift_st * min(amounts.vibrato, 1)
    bent_notes = []
    for number, line in lines.items():
        bent_notes += [as_written(note) for note in line if _is_grace(note)]
        if not (notes := [note for note in line if not _is_grace(note)]):
            continue
        is_bent = [_is_bent(note) for note in notes]
        is_free = _free_to_slide(notes, is_bent)
        may_slide = [
            free and note.markings.isdisjoint(_NEVER_SLIDE)
            for free, note in zip(is_free, notes, strict=True)
        ]
        plain = list(_as_plain_played_notes(notes, may_slide))
        partners = model.partners(notes) if model else None
        played = perform(
            plain, style, amounts, seed, line=number, may_slide=may_slide, partners=partners
        )
        if amounts.portamento:
            played = _with_glissandi(played, notes, is_free)
        chains = _notes_by_attack(played, notes)
        played = _split_partial_slides(played, [chain.start for chain in chains])
        drift_rng = generators(seed, number)[2]
        for chain in chains:
            if is_bent[chain.start]:
                bent_notes.append(as_written(notes[chain.start]))
            else:
                bent_notes.append(_bent_note(notes[chain], played[chain], drift_st, drift_rng))
    return sorted(_under_full_scale(bent_notes, style), key=lambda bent: bent.start_s)


def _free_to_slide(notes: Sequence[ScoreNote], is_bent: Sequence[bool]) -> list[bool]:
    """Whether each note may slide: it sounds alone, is not bent already, and is not under the
    pedal.
    """
    heard = [Span(note.start_s, note.end_s + note.pedal_s) for note in notes]
    return [
        alone and not bent and note.pedal_s < _GRACE_S
        for note, alone, bent in zip(notes, sound_alone(heard).tolist(), is_bent, strict=True)
    ]


def chosen_parts(score: Score, tracks: Collection[int] | None = None) -> list[Part]:
    playable = sorted({part.track for part in score.pitched_parts})
    if wrong := [track for track in tracks or () if track not in playable]:
        numbers = ", ".join(str(track + 1) for track in playable)
        raise UsageError(f"track {wrong[0] + 1} has no pitched notes. Choose from {numbers}.")
    if tracks:
        return [part for part in score.pitched_parts if part.track in tracks]
    return [part for part in score.pitched_parts if not part.keyboard] or [*score.pitched_parts]


def _as_plain_played_notes(
    notes: Sequence[ScoreNote], may_slide: Sequence[bool]
) -> Iterator[PlayedNote]:
    for index, note in enumerate(notes):
        legato = index > 0 and may_slide[index - 1] and is_legato(notes[index - 1], note)
        yield PlayedNote(
            note.start_s,
            note.end_s,
            note.pitch_midi,
            legato=legato,
            slurred=note.slurred,
            beat=note.beat,
            markings=note.markings,
        )


def _is_grace(note: ScoreNote) -> bool:
    return note.end_s - note.start_s < _GRACE_S


def _is_bent(note: ScoreNote) -> bool:
    """Whether the file moves the note's pitch by more than a vibrato about one place."""
    if len(note.bends) < 2:
        return False
    pitch_midi = as_written(note).pitch_midi
    width = max(min(round(_WRITTEN_BEND_S / HOP_S), len(pitch_midi) // 2), 1)
    return bool(np.ptp(np.convolve(pitch_midi, np.ones(width) / width, "valid")) > _WRITTEN_BEND_ST)


def step_middles_s(length_s: float) -> NDArray[np.float64]:
    """The times, from its start, at which a bent note of this length holds its pitch."""
    steps = max(math.ceil(length_s / HOP_S), 1)
    return (np.arange(steps) + 0.5) * length_s / steps


def as_written(note: ScoreNote) -> BentNote:
    """The note with the bends that it has, and no others."""
    times_s = note.start_s + step_middles_s(note.end_s - note.start_s)
    return BentNote((note,), note.sounding_midi(times_s))


def _with_glissandi(
    played: Sequence[PlayedNote], written: Sequence[ScoreNote], may_slide: Sequence[bool]
) -> list[PlayedNote]:
    """A written glissando slides whatever the style, over the end of the note that it leaves."""
    notes = list(played)
    for index, note in enumerate(written[1:], 1):
        if note.glissando and may_slide[index - 1] and may_slide[index]:
            duration_s = min(0.6 * (note.start_s - written[index - 1].start_s), _GLISSANDO_S)
            slide = Transition(speed=7 / duration_s, halfway_s=-0.45 * duration_s)
            notes[index] = replace(without_lean(notes[index]), legato=True, transition=slide)
            notes[index - 1] = replace(without_lean(notes[index - 1]), fall=None)
    return notes


def _under_full_scale(bent_notes: list[BentNote], style: Style) -> list[BentNote]:
    """Lower all levels so that none is above 0 dB, because a MIDI controller can only attenuate.

    With a performer they are lowered by a fixed amount, so that no note depends on a distant loud
    one. Without one they are lowered by the loudest level, up to that same amount.
    """
    levels = [bent.level_db for bent in bent_notes if bent.level_db is not None]
    if not levels:
        return bent_notes
    loudest_db = math.inf if style.performer else max(level_db.max() for level_db in levels)
    top_db = min(loudest_db, _HEADROOM_DB)

    def lowered(bent: BentNote) -> BentNote:
        if bent.notes[0].automation:
            return bent
        level_db = np.zeros_like(bent.pitch_midi) if bent.level_db is None else bent.level_db
        # A note that would still be too loud keeps its shape.
        return replace(bent, level_db=level_db - max(top_db, level_db.max()))

    return [lowered(bent) for bent in bent_notes]


def _notes_by_attack(notes: Sequence[PlayedNote], written: Sequence[ScoreNote]) -> list[slice]:
    """The runs of notes that one attack plays."""
    starts = [0]
    for index, note in enumerate(notes[1:], 1):
        attack, own = written[starts[-1]], written[index]
        too_far = abs(note.pitch_midi - attack.key - attack.tuning_st) > MAX_REACH_ST
        # The file's own dynamics for a note are on its channel, and would not reach another.
        elsewhere = own.channel != attack.channel and (own.automation or attack.automation)
        needs_attack = elsewhere or _program_change(own) != _program_change(attack)
        if not (note.legato and note.transition) or needs_attack or (too_far and not own.glissando):
            starts.append(index)
    return [slice(*edges) for edges in pairwise([*starts, len(notes)])]


def _program_change(note: ScoreNote) -> int | None:
    return note.written.playback.program if note.written else None


def _split_partial_slides(notes: Sequence[PlayedNote], attacks: Sequence[int]) -> list[PlayedNote]:
    """Where a partial slide leads to a new attack, each of the two notes slides its own part."""
    parted = list(notes)
    for index in attacks:
        if (way_in := notes[index].transition) and way_in.is_partial:
            fall, scoop = way_in.apart(notes[index].pitch_midi - notes[index - 1].pitch_midi)
            parted[index - 1] = replace(parted[index - 1], fall=fall)
            parted[index] = replace(parted[index], legato=False, transition=scoop)
    return parted


def _bent_note(
    written: Sequence[ScoreNote],
    played: Sequence[PlayedNote],
    drift_st: float,
    rng: np.random.Generator,
) -> BentNote:
    first, *rest = played
    first = replace(first, legato=False, transition=None) if first.legato else first
    expression = build_expression([first, *rest], first.start_s)
    # The spline averages its knots, which leaves 0.7 of their spread.
    knots = torch.from_numpy(rng.standard_normal(len(expression.drift_st)).clip(-2, 2)).float()
    expression = expression._replace(drift_st=drift_st / 0.7 * knots)
    times_s = step_middles_s(played[-1].end_s - first.start_s)
    pitch_midi = render(expression, torch.from_numpy(times_s).float()).pitch_midi.double().numpy()
    pitch_midi += draw_motion(played, first.start_s + times_s)
    shaped = any(note.loudness for note in played) and not written[0].automation
    level_db = _level_db(played, first.start_s + times_s) if shaped else None
    return BentNote(tuple(written), pitch_midi, level_db)


def _level_db(notes: Sequence[PlayedNote], times_s: NDArray[np.float64]) -> NDArray[np.float64]:
    """The level of a run of notes.

    A performer's note that would be too loud is lowered by itself.
    """
    level_db = draw_loudness(notes, times_s)
    if level_db.max() <= _HEADROOM_DB or not any(note.motion for note in notes):
        return level_db
    firsts = np.searchsorted(times_s, [note.start_s for note in notes]).clip(max=len(times_s) - 1)
    excesses_db = (np.maximum.reduceat(level_db, firsts) - _HEADROOM_DB).clip(min=0)
    lowered = [
        replace(note, loudness=own._replace(level_db=own.level_db - excess_db))
        if (own := note.loudness)
        else note
        for note, excess_db in zip(notes, excesses_db.tolist(), strict=True)
    ]
    return draw_loudness(lowered, times_s).clip(max=_HEADROOM_DB)
