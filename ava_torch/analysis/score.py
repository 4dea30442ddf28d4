"""An analysis for each part of a score, followed onto its written notes.

The soloist gets the ordinary analysis. Each part of an ensemble is tracked in the mixture, near the
pitches that the score gives it.
"""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import pairwise
from pathlib import Path

import numpy as np
import torch

from ava_torch.analysis.derivation import with_score
from ava_torch.analysis.following import on_score, with_facts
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
from ava_torch.following.follower import is_match_of
from ava_torch.following.line import part_digest, parts_to_follow
from ava_torch.following.matching import Placing, with_match
from ava_torch.following.mixture import follow_mixture
from ava_torch.io.audio.files import open_audio
from ava_torch.io.audio.fingerprint import fingerprinted
from ava_torch.io.audio.replay import Replay
from ava_torch.io.kinds import Kind, input_kind
from ava_torch.io.paths import FileState, state_of
from ava_torch.io.scores import read_score
from ava_torch.io.text import PathLike
from ava_torch.score.model import Part, Score
from ava_torch.store.provenance import path_from
from ava_torch.store.recordings import recording_stream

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
    movement: int | None = None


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
    return Cast(path, score, parts, players[0] if len(players) == 1 else None, movement)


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


def score_link(cast: Cast, result: Path) -> dict[str, object]:
    """The provenance by which a result finds its score again."""
    return {"score": path_from(result, cast.path), "score_movement": cast.movement}


def remembered_cast(path: Path, analysis: Analysis) -> Cast | None:
    """The score that the analysis saved at ``path`` follows, if it is still where it was."""
    match, provenance = analysis.match, analysis.provenance
    named, movement = provenance.get("score"), provenance.get("score_movement")
    if match and isinstance(named, str) and isinstance(movement, int | None):
        with suppress(ValueError):
            cast = read_cast(path.parent / named, match.part, movement)
            return cast if is_match_of(match, cast.score) else None
    return None


def analyze_parts(
    path: Path,
    cast: Cast,
    loader: Loader,
    corrected: Path | None = None,
    heard: OnProgress | None = None,
    *,
    soloist_only: bool = False,
) -> list[Analysis]:
    """Analyse each part and match it to the score.

    Args:
        corrected: The analysis that the soloist's starts from, if any.
        soloist_only: Whether to leave out the other parts. If the score has no one soloist, it is
            the part that fits the leading line best.
    """
    is_audio = input_kind(path, loader.reading) == Kind.AUDIO
    if len(cast.parts) > 1 and not (is_audio or soloist_only):
        cause = f"holds one line, and {cast.path} has {len(cast.parts)} parts"
        raise file_error(path, cause, "Say which it is with --part, or give the recording")
    with ExitStack() as stack:
        stack.enter_context(naming_mismatch(path, cast))
        audio = Replay(fingerprinted(open_audio(path, loader.reading))) if is_audio else None
        if audio:
            stack.callback(audio.close)
        if audio and not (cast.soloist or soloist_only):
            found = _track_in_mixture(audio, cast, loader)
        else:
            ordinary = loader.analysis(corrected or audio or path, heard)
            found = _with_soloist(path, audio, cast, loader, ordinary)
        if audio and not soloist_only and found.keys() != cast.parts.keys():
            found = _with_accompaniment(found, audio, cast, loader)
    numbers = [number for number in cast.parts if number in found]
    if soloist_only and cast.soloist:
        numbers = [cast.soloist]
    return [_as_part(found[number], number, cast.parts[number]) for number in numbers]


@contextmanager
def naming_mismatch(path: PathLike, cast: Cast) -> Iterator[None]:
    """Turn a `ScoreMismatch` into an error that names the recording and the score."""
    try:
        yield
    except ScoreMismatch as error:
        cause = f"does not match the score {cast.path}: {error}"
        raise file_error(path, cause, "Check that it is the score of this piece") from error


def _with_soloist(
    path: Path, audio: Replay | None, cast: Cast, loader: Loader, ordinary: Analysis
) -> dict[int, Analysis]:
    try:
        recording = audio or recording_stream(path, ordinary)
        solo = on_score(ordinary, cast.score, cast.soloist, recording)
    except ScoreMismatch as mismatch:
        # Corrections are not passed over, unless they were made while following another part.
        earlier = ordinary.match or ordinary.earlier_match
        is_wanted = ordinary.edited and not (earlier and earlier.part != cast.soloist)
        if audio is None or cast.soloist is None or is_wanted:
            raise
        # The part may be an inner voice, which the ordinary tracker does not follow.
        try:
            found = _track_in_mixture(audio, cast, loader)
        except ScoreMismatch:
            raise mismatch from None
        return found | {cast.soloist: _with_warning(found[cast.soloist], _NOT_THE_MELODY)}
    assert solo.match is not None
    return {solo.match.part: solo}


def _with_accompaniment(
    found: dict[int, Analysis], audio: Replay, cast: Cast, loader: Loader
) -> dict[int, Analysis]:
    (solo,) = found.values()
    try:
        return _track_in_mixture(audio, cast, loader, leave_out=cast.soloist) | found
    except ScoreMismatch:
        return {number: _silent_part(solo, cast, number) for number in cast.parts} | found


def _track_in_mixture(
    audio: Replay, cast: Cast, loader: Loader, leave_out: int | None = None
) -> dict[int, Analysis]:
    samples, sample_rate = _read_mixture(audio)
    waveform = samples.to(loader.device)
    chroma = recording_chroma(waveform, sample_rate)
    found, notes = follow_mixture(chroma, cast.score, [*cast.parts.values()])
    curves = dict(zip(cast.parts, track_parts(waveform, sample_rate, notes), strict=True))
    del samples, waveform, chroma
    numbers = [number for number in cast.parts if number != leave_out]
    analyses = analyze_curves([curves[number] for number in numbers], loader.chosen)
    placings = (Placing(cast.score, cast.parts[number], number, *found) for number in numbers)
    return {
        placing.number: with_score(analysis, cast.score, partial(with_match, placing=placing))
        for analysis, placing in zip(analyses, placings, strict=True)
    }


def _read_mixture(audio: Replay) -> Waveform:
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


def _as_part(analysis: Analysis, number: int, part: Part) -> Analysis:
    settings = analysis.settings | {"part": number, "part_name": part.name}
    return with_facts(replace(analysis, settings=settings))


def heard_written_notes(analysis: Analysis) -> Sequence[Note]:
    """The written notes that were heard, on the recording's clock and in its tuning."""
    if (match := analysis.match) is None:
        return analysis.notes
    notes = (
        Note(note.start_s, note.end_s, match.in_tune_midi(note))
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
