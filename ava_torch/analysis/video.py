"""Vibrato from the left hand's motion, joined with whatever the sound and the score can add."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch

from ava_torch.analysis.load import Loader
from ava_torch.analysis.pipeline import analyze_curves, measure
from ava_torch.analysis.result import Result
from ava_torch.analysis.score import heard_written_notes
from ava_torch.core.curve import PitchCurve
from ava_torch.core.records import Analysis, Note, Regions, Vibrato
from ava_torch.core.settings import Settings
from ava_torch.core.span import Span
from ava_torch.core.units import HOP_S
from ava_torch.io.audio.files import AudioStream, open_audio
from ava_torch.video.box import Box
from ava_torch.video.detect import (
    MIN_DURATION_S,
    Judge,
    by_autocorrelation,
    by_svm,
    find_vibratos,
    judge_notes,
)
from ava_torch.video.extent import MIN_CORRELATION, scale_motion
from ava_torch.video.frames import Video
from ava_torch.video.hand import HandTrack, track_hands
from ava_torch.video.listen import follow_hand
from ava_torch.video.motion import Motion, fine_motion
from ava_torch.video.svm import shipped_svm

_LOG = logging.getLogger(__name__)

_MUTED_RMS = 1e-4
_REST_ENERGY_SHARE = 0.02  # Energy below this share of the loudest moment is a rest.
_BREAK_S = 0.3


def analyze_video(
    video: Video,
    hands: Sequence[Box],
    motion_detector: str,
    loader: Loader,
    parts: Sequence[Analysis],
) -> list[Result]:
    """A result for each hand or, if the analyses of a score's parts are given, for each part."""
    path, settings = video.path, loader.chosen
    tracks = track_hands(video, hands)
    if not any(track.seen.any() for track in tracks):
        _LOG.warning("%s: no hand is seen to play vibrato. If one does, give --hand X,Y,W,H.", path)
    judge = by_svm(shipped_svm()) if motion_detector == "svm" else by_autocorrelation

    if parts:
        results = _with_score(tracks, parts, judge)
    else:
        audio = open_audio(path, loader.reading) if video.has_sound else None
        silence = torch.zeros(math.ceil(tracks[0].times_s[-1] / HOP_S) + 1)
        # Use pYIN, because in a duet it finds the common undertone, which can also be matched to a
        # hand.
        by_pyin = replace(loader, settings=replace(settings, tracker="pyin"))
        curve = by_pyin.curve(path) if audio else PitchCurve(silence, HOP_S)
        if len(tracks) > 1:  # A single pitch curve for several players belongs to none of them.
            curve = replace(curve, f0_hz=torch.zeros_like(curve.f0_hz))
        results = [without_score(track, curve, audio, settings, judge) for track in tracks]
    return [_record_hand(result, tracks, motion_detector) for result in results]


def without_score(
    track: HandTrack, curve: PitchCurve, audio: AudioStream | None, settings: Settings, judge: Judge
) -> Result:
    """The hand's vibratos, cut to the notes that are heard to follow it."""
    motion = fine_motion(track)
    vibratos = find_vibratos(motion, judge)
    if audio is None or curve.energy is None or curve.energy.max() < _MUTED_RMS:
        curve = replace(curve, f0_hz=torch.zeros_like(curve.f0_hz))
        (silent,) = analyze_curves([curve], settings)
        return Result(replace(silent, vibratos=tuple(vibratos)), track)

    sounding = curve.energy > _REST_ENERGY_SHARE * curve.energy.max()
    (heard,) = analyze_curves([follow_hand(curve, audio, motion, vibratos)], settings)
    notes, scaled = _join_broken_notes(heard.notes), []
    for vibrato in vibratos:
        pieces = [
            _with_extent_from_pitch(motion, heard.pitch, p, _required_correlation(p))
            for p in _split_by_notes(vibrato, notes)
        ]
        start, stop = curve.frames_of([vibrato])
        in_rest = sounding[start:stop].float().mean() < 0.5
        if followed := [piece for piece in pieces if piece.extent_st is not None]:
            scaled += followed
        elif not in_rest:  # A hand may go on moving in a rest, which is not a vibrato.
            scaled.append(vibrato)
    return Result(_with_vibratos(heard, scaled), track)


def _join_broken_notes(notes: Sequence[Note]) -> list[Note]:
    """Join the notes of one pitch that a moment of another instrument broke apart."""
    joined: list[Note] = []
    for note in notes:
        if note.end_s - note.start_s < _BREAK_S / 2:
            continue
        last = joined[-1] if joined else None
        is_near = last and note.start_s - last.end_s < _BREAK_S
        if last and is_near and abs((note.pitch_midi - last.pitch_midi + 6) % 12 - 6) < 0.4:
            joined[-1] = replace(last, end_s=note.end_s)
        else:
            joined.append(note)
    return joined


def _required_correlation(vibrato: Vibrato) -> float:
    """The correlation that the pitch must have with the hand to rule out chance.

    A short vibrato needs more, because two cycles fit any other vibrato.
    """
    cycles = (vibrato.rate_hz or 0) * (vibrato.end_s - vibrato.start_s)
    return max(MIN_CORRELATION, 1 - cycles / 15)


def _with_score(
    tracks: Sequence[HandTrack],
    parts: Sequence[Analysis],
    judge: Judge,
) -> list[Result]:
    """Give each hand to the part whose pitch follows it best. Other parts use the sound alone."""
    from scipy.optimize import linear_sum_assignment

    results = [Result(analysis) for analysis in parts]
    motions = [fine_motion(track) for track in tracks]
    agreement = np.array([[_agreement(m, part, judge) for part in parts] for m in motions])
    for hand, index in zip(*linear_sum_assignment(agreement, maximize=True), strict=True):
        track, motion, part = tracks[hand], motions[hand], parts[index]
        if part.edited or not track.seen.any():
            continue
        if len(parts) > 1 and agreement[hand, index] < MIN_CORRELATION**2:
            _LOG.warning(
                "%s: no part follows hand %d, which is left out.", track.video.path, hand + 1
            )
            continue
        seen = judge_notes(motion, heard_written_notes(part), judge)
        scaled = [_with_extent_from_pitch(motion, part.pitch, vibrato) for vibrato in seen]
        results[index] = Result(
            replace(part, vibratos=_with_vibratos(part, scaled).vibratos), track
        )
    return results


def _agreement(motion: Motion, part: Analysis, judge: Judge) -> float:
    """The share of a part's pitch variance that the hand explains, over all of its vibrato."""
    seen, notes = find_vibratos(motion, judge), heard_written_notes(part)
    explained_s = sum(
        fit.correlation**2 * (piece.end_s - piece.start_s)
        for vibrato in seen
        for piece in _split_by_notes(vibrato, notes)
        if (fit := scale_motion(motion, part.pitch, piece))
    )
    return explained_s / max(sum(vibrato.end_s - vibrato.start_s for vibrato in seen), HOP_S)


def _split_by_notes(vibrato: Vibrato, notes: Sequence[Span]) -> list[Vibrato]:
    """The pieces of a vibrato that lie in one note each."""
    spans = ((max(vibrato.start_s, n.start_s), min(vibrato.end_s, n.end_s)) for n in notes)
    return [replace(vibrato, start_s=a, end_s=b) for a, b in spans if b - a >= MIN_DURATION_S]


def _with_extent_from_pitch(
    motion: Motion, curve: PitchCurve, vibrato: Vibrato, least: float = MIN_CORRELATION
) -> Vibrato:
    fit = scale_motion(motion, curve, vibrato)
    if fit is None or fit.correlation < least:
        return vibrato
    return replace(vibrato, rate_hz=fit.rate_hz, extent_st=fit.extent_st)


def _with_vibratos(heard: Analysis, seen: Sequence[Vibrato]) -> Analysis:
    """Measure the vibratos that were seen.

    Rate and extent come from the hand. The other measures come from the pitch, if it follows the
    hand.
    """
    measured = measure(heard.pitch, Regions(tuple(seen), heard.portamenti, heard.trills))
    vibratos = tuple(
        ours
        if ours.extent_st is None
        else replace(rest, rate_hz=ours.rate_hz, extent_st=ours.extent_st)
        for ours, rest in zip(seen, measured.vibratos, strict=True)
    )
    return replace(measured, vibratos=vibratos, settings=heard.settings)


def _record_hand(result: Result, tracks: list[HandTrack], motion_detector: str) -> Result:
    """Record in the settings which hand this is, and where it was first seen."""
    if (track := result.hand) is None:
        return result
    first = track.boxes[track.seen][:1].round().astype(int).tolist()
    facts = {
        "hand": tracks.index(track) + 1,
        "hand_box": first[0] if first else None,
        "motion_detector": motion_detector,
    }
    analysis = replace(result.analysis, settings=result.analysis.settings | facts)
    return replace(result, analysis=analysis)
