"""One analysis for each part of a mixture, given its score."""

from dataclasses import dataclass, replace
from typing import Any

import torch

from ava_torch.analysis.pipeline import analyze_curves, measure_curves
from ava_torch.core.curve import PitchCurve
from ava_torch.core.errors import file_error
from ava_torch.core.records import Analysis, Note, Regions
from ava_torch.core.settings import Settings
from ava_torch.ensemble.align import ScoreMismatch, align_score
from ava_torch.ensemble.baselines import detect_per_note
from ava_torch.ensemble.guide import split_voices
from ava_torch.ensemble.track import track_parts
from ava_torch.io.audio.files import open_audio
from ava_torch.io.kinds import Kind, input_kind
from ava_torch.io.options import ReadOptions
from ava_torch.io.scores import read_score
from ava_torch.io.text import PathLike
from ava_torch.score.lines import unbent_parts
from ava_torch.score.model import Part


@dataclass(frozen=True)
class PlayedPart:
    """A part of the score as it was found in the recording.

    Attributes:
        notes: Its top line, on the recording's clock.
        facts: Which part it is and how well the score fitted, for an analysis's ``settings``.
    """

    curve: PitchCurve
    notes: tuple[Note, ...]
    facts: dict[str, Any]


def read_parts(score: PathLike) -> tuple[Part, ...]:
    """The parts that get an analysis: all but the drums, in the score's order."""
    if not (parts := unbent_parts(read_score(score).pitched_parts)):
        raise file_error(score, "has only drums", "Give a score with a pitched part")
    return tuple(parts)


def hear_parts(
    path: PathLike, score: PathLike, device: torch.device | str, reading: ReadOptions
) -> list[PlayedPart]:
    """Align the score to the recording, and track the pitch of each part."""
    if (kind := input_kind(path, reading)) != Kind.AUDIO:
        raise file_error(path, f"is no recording ({kind})", "Give the audio, or leave out --score")
    parts, audio = read_parts(score), open_audio(path, reading)
    waveform = torch.cat(list(audio.blocks())).to(device)
    try:
        alignment = align_score(waveform, audio.sample_rate, [part.notes for part in parts])
    except ScoreMismatch as error:
        remedy = "Give a score of just what is played, at sounding pitch and with the same repeats"
        raise file_error(path, f"does not match the score {score}: {error}", remedy) from error
    curves = track_parts(waveform, audio.sample_rate, alignment.parts)
    fit = {"tuning_st": round(alignment.tuning_st, 3), "score_heard": round(alignment.heard, 3)}
    return [
        PlayedPart(curve, split_voices(notes).melody, {"part": n, "part_name": part.name} | fit)
        for n, (part, notes, curve) in enumerate(
            zip(parts, alignment.parts, curves, strict=True), 1
        )
    ]


def analyze_parts(
    parts: list[PlayedPart], settings: Settings, note_detector: str | None = None
) -> list[Analysis]:
    """The usual analysis of each part's curve; with ``note_detector``, a baseline's vibratos."""
    curves = [part.curve for part in parts]
    found = measured = analyze_curves(curves, settings)
    if note_detector:
        regions = [
            Regions(detect_per_note(part.curve, part.notes, note_detector), analysis.portamenti)
            for part, analysis in zip(parts, found, strict=True)
        ]
        measured = measure_curves(curves, regions)
    method = {"note_detector": note_detector} if note_detector else {}
    return [
        replace(analysis, settings=usual.settings | part.facts | method)
        for part, usual, analysis in zip(parts, found, measured, strict=True)
    ]
