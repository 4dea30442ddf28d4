"""An analysis for each part of a score, followed onto its written notes.

The soloist gets the ordinary analysis. Each part of an ensemble is tracked in the mixture, near the
pitches that the score gives it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise
from pathlib import Path

import numpy as np
import torch

from ava_torch.analysis.load import Loader, OnProgress, Waveform
from ava_torch.analysis.pipeline import analyze_curves, measure
from ava_torch.core.curve import PitchCurve
from ava_torch.core.errors import UsageError, file_error
from ava_torch.core.match import Match
from ava_torch.core.records import Analysis, AnalysisWarning, Note, Regions
from ava_torch.ensemble.align import ScoreMismatch
from ava_torch.ensemble.baselines import detect_per_note
from ava_torch.ensemble.chroma import recording_chroma
from ava_torch.ensemble.track import track_parts
from ava_torch.following.follower import follow, listened_again
from ava_torch.following.line import part_digest, parts_to_follow
from ava_torch.following.matching import Placing, with_match
from ava_torch.following.mixture import follow_mixture
from ava_torch.io.audio.files import AudioStream, open_audio
from ava_torch.io.kinds import Kind, input_kind
from ava_torch.io.paths import FileState, state_of
from ava_torch.io.scores import read_score
from ava_torch.score.model import Part, Score

_MIXTURE_RATE = 22050
_PIANOS = range(8)  # Of General MIDI's programs.
_NOT_THE_MELODY = (
    "this part is not the line that stands out, so it was tracked near its written pitches; "
    "its slides may be smeared or missed"
)


@dataclass(frozen=True)
class Cast:
    """A score, and which of its parts get an analysis.

    Attributes:
        parts: By their numbers among the pitched parts, from 1.
        soloist: The number of the part that the ordinary analysis follows, if there is one.
    """

    path: Path
    score: Score
    parts: dict[int, Part]
    soloist: int | None


def read_cast(path: Path, part: int | None = None, movement: int | None = None) -> Cast:
    """Read a score, and choose its soloist.

    The soloist is the part that was asked for, the only part, or the only part besides keyboards.
    """
    score = _read_once(path, state_of(path), movement)
    if not (parts := dict(enumerate(parts_to_follow(score), 1))):
        raise file_error(path, "has only drums", "Give a score with a pitched part")
    if part is not None:
        if part not in parts:
            listed = ", ".join(f"{n} ({p.name})" if p.name else f"{n}" for n, p in parts.items())
            raise UsageError(f"{path} has no part {part}. Choose from {listed}.")
        parts = {part: parts[part]}
    players = [number for number, own in parts.items() if not _is_keyboard(own)] or [*parts]
    return Cast(path, score, parts, players[0] if len(players) == 1 else None)


def _is_keyboard(part: Part) -> bool:
    """Whether a part is a keyboard.

    A MIDI file has no staves, and its default program is a piano, so the part must also have
    chords.
    """
    pairs = pairwise(part.notes)
    in_chords = sum(after.start_s < (note.start_s + note.end_s) / 2 for note, after in pairs)
    return part.keyboard or (part.program in _PIANOS and 3 * in_chords > len(part.notes))


@lru_cache(maxsize=1)
def _read_once(path: Path, _: FileState, movement: int | None) -> Score:
    return read_score(path, movement)


def analyze_parts(
    path: Path,
    cast: Cast,
    loader: Loader,
    corrected: Path | None = None,
    heard: OnProgress | None = None,
) -> list[Analysis]:
    """Analyse each part and match it to the score.

    The soloist starts from ``corrected``, if any.
    """
    is_audio = input_kind(path, loader.reading) == Kind.AUDIO
    if len(cast.parts) > 1 and not is_audio:
        cause = f"holds one line, and {cast.path} has {len(cast.parts)} parts"
        raise file_error(path, cause, "Say which it is with --part, or give the recording")
    try:
        if cast.soloist:
            ordinary = loader.analysis(corrected or path, heard)
            found = _with_soloist(path if is_audio else None, cast, loader, ordinary)
        else:
            found = _track_in_mixture(path, cast, loader)
    except ScoreMismatch as error:
        cause = f"does not match the score {cast.path}: {error}"
        raise file_error(path, cause, "Check that it is the score of this piece") from error
    return [_with_facts(found[number], number, part) for number, part in cast.parts.items()]


def _with_soloist(
    recording: Path | None, cast: Cast, loader: Loader, ordinary: Analysis
) -> dict[int, Analysis]:
    assert cast.soloist is not None
    try:
        solo = follow(ordinary, cast.score, part=cast.soloist)
    except ScoreMismatch as mismatch:
        if recording is None or ordinary.edited:
            raise
        # The part may be an inner voice, which the ordinary tracker does not follow.
        try:
            found = _track_in_mixture(recording, cast, loader)
        except ScoreMismatch:
            raise mismatch from None
        return found | {cast.soloist: _with_warning(found[cast.soloist], _NOT_THE_MELODY)}
    if recording:
        audio = open_audio(recording, loader.reading)
        solo = listened_again(solo, cast.score, audio.blocks(), audio.sample_rate)
    if recording is None or len(cast.parts) == 1:
        return {cast.soloist: solo}
    try:
        found = _track_in_mixture(recording, cast, loader, leave_out=cast.soloist)
    except ScoreMismatch:
        found = {number: _silent_part(solo, cast, number) for number in cast.parts}
    return found | {cast.soloist: solo}


def _track_in_mixture(
    path: Path, cast: Cast, loader: Loader, leave_out: int | None = None
) -> dict[int, Analysis]:
    samples, sample_rate = _read_mixture(open_audio(path, loader.reading))
    waveform = samples.to(loader.device)
    chroma = recording_chroma(waveform, sample_rate)
    found, notes = follow_mixture(chroma, cast.score, [*cast.parts.values()])
    curves = dict(zip(cast.parts, track_parts(waveform, sample_rate, notes), strict=True))
    del samples, waveform, chroma
    numbers = [number for number in cast.parts if number != leave_out]
    analyses = analyze_curves([curves[number] for number in numbers], loader.chosen)
    return {
        number: with_match(analysis, Placing(cast.score, cast.parts[number], number, *found))
        for number, analysis in zip(numbers, analyses, strict=True)
    }


def _read_mixture(audio: AudioStream) -> Waveform:
    """The mixture is held in memory, so a higher rate than its partials need is lowered."""
    if audio.sample_rate <= _MIXTURE_RATE:
        return Waveform(torch.cat(list(audio.blocks())), audio.sample_rate)
    import soxr

    stream = soxr.ResampleStream(audio.sample_rate, _MIXTURE_RATE, 1)
    blocks = [stream.resample_chunk(block.contiguous().numpy()) for block in audio.blocks()]
    blocks.append(stream.resample_chunk(np.zeros(0, np.float32), last=True))
    return Waveform(torch.from_numpy(np.concatenate(blocks)), _MIXTURE_RATE)


def _silent_part(solo: Analysis, cast: Cast, number: int) -> Analysis:
    """An empty analysis for an accompanying part that is in the score but not in the recording."""
    curve = solo.pitch
    silence = PitchCurve(torch.zeros_like(curve.f0_hz), curve.hop_s, curve.start_s)
    match = Match(score=part_digest(cast.parts[number]), part=number)
    return Analysis(pitch=silence, settings=solo.settings, match=match)


def _with_warning(analysis: Analysis, message: str) -> Analysis:
    curve = analysis.pitch
    warning = AnalysisWarning(curve.start_s, curve.end_s, code="accompaniment", message=message)
    return replace(analysis, warnings=(*analysis.warnings, warning))


def _with_facts(analysis: Analysis, number: int, part: Part) -> Analysis:
    facts: dict[str, object] = {"part": number, "part_name": part.name}
    if match := analysis.match:
        facts["tuning_st"] = round(match.transposition_st + match.tuning_st, 3)
        facts["score_heard"] = round(match.heard_share, 3)
    return replace(analysis, settings=analysis.settings | facts)


def heard_written_notes(analysis: Analysis) -> Sequence[Note]:
    """The written notes that were heard, on the recording's clock and in its tuning."""
    if (match := analysis.match) is None:
        return analysis.notes
    offset_st = match.transposition_st + match.tuning_st
    notes = (
        Note(note.start_s, note.end_s, note.written_midi + offset_st)
        for note in match.notes
        if note.start_s is not None and note.end_s is not None
    )
    return sorted(notes, key=lambda note: note.start_s)


def judged_by_note(analysis: Analysis, note_detector: str) -> Analysis:
    """Replace the vibratos with those that a baseline finds in each written note.

    An analysis that a person has edited is left alone.
    """
    if analysis.edited:
        return analysis
    regions = detect_per_note(analysis.pitch, heard_written_notes(analysis), note_detector)
    return replace(
        analysis,
        vibratos=measure(analysis.pitch, Regions(regions)).vibratos,
        settings=analysis.settings | {"note_detector": note_detector},
    )
