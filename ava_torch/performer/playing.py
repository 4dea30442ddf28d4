"""From a performer's decisions to notes with slides, vibrato, loudness and fine motion."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import torch

from ava_torch.core.records import SlideType
from ava_torch.core.span import Span
from ava_torch.performer import motion
from ava_torch.performer.context import SHORTEST_S, Context
from ava_torch.performer.decisions import (
    CONTOUR,
    LEAN_IN,
    LEAN_OUT,
    LEVEL_BANDS,
    PITCH_BANDS,
    ROUGHNESS,
    SKEW,
    Decided,
)
from ava_torch.performer.measuring import Facts
from ava_torch.synthesis.controls import Edge, FineMotion, Loudness, PlayedNote, Transition
from ava_torch.synthesis.expression import Vibratos, render_vibratos
from ava_torch.synthesis.slides import fit_transitions, partial_slide, speeds_for
from ava_torch.synthesis.vibrato_shape import shaped_vibrato

MIN_VIBRATO_S = 0.18

# The loudness of shorter notes cannot be measured, and they get less of a swell.
_FULL_SWELL_S = 0.15
_SLOW_BANDS = 1  # This many of the lowest bands belong to the drift.


def played_notes(
    notes: Sequence[PlayedNote],
    context: Context,
    decided: Decided,
    generators: Sequence[np.random.Generator],
    drift: float = 1.0,
) -> list[PlayedNote]:
    """The plain notes of a line, played as has been decided, with ``drift`` times the drift."""
    table = torch.stack(tuple(decided.values()), -1).tolist()
    rows = [dict(zip(decided, row, strict=True)) for row in table]
    rises_st = context.rise_st.tolist()
    slides = _slides(decided, "slide", context.rise_st)
    scoops, falls = (_slides(decided, n, decided[f"{n}_reach_st"]) for n in ("scoop", "fall"))
    _join_leans(rows)
    played = []
    for index, (note, row, rng) in enumerate(zip(notes, rows, generators, strict=True)):
        way_in = slides.get(index) or scoops.get(index)
        if row["partial"]:
            share, duration_s = row["partial_slid_share"], row["partial_duration_s"]
            way_in = partial_slide(_slide_type(row), abs(rises_st[index]), share, duration_s)
        # The streams are separate, so that the fine motion is the same with or without a vibrato.
        vibrato_rng, motion_rng = rng.spawn(2)
        vibratos = (_vibrato(note, row, rises_st[index], vibrato_rng),) if row["vibrato"] else ()
        played.append(
            replace(
                note,
                transition=way_in,
                fall=falls.get(index),
                vibratos=vibratos,
                loudness=_loudness(note, row),
                motion=_fine_motion(note, row, vibratos, drift, motion_rng),
            )
        )
    return fit_transitions(played, 0.5)


def _slide_type(row: Facts) -> SlideType:
    if row["type_bl"]:
        return "BL"
    return "L" if row["type_l"] else "B"


def _slides(decided: Decided, name: str, sizes_st: torch.Tensor) -> dict[int, Transition]:
    """The continuous slides of one kind, by the index of their note."""
    index = decided[f"{name}_duration_s"].nonzero()[:, 0]
    durations_s, asymmetries, halfways_s = (
        decided[f"{name}_{field}"][index].tolist()
        for field in ("duration_s", "asymmetry", "halfway_s")
    )
    speeds = speeds_for(sizes_st[index].abs().tolist(), durations_s, asymmetries)
    reaches_st = [0.0] * len(index) if name == "slide" else sizes_st[index].tolist()
    return {
        i: Transition(speed=speed, asymmetry=asymmetry, halfway_s=halfway_s, reach_st=reach_st)
        for i, speed, asymmetry, halfway_s, reach_st in zip(
            index.tolist(), speeds, asymmetries, halfways_s, reaches_st, strict=True
        )
    }


def _join_leans(rows: Sequence[Facts]) -> None:
    """Make two notes' leans meet in a continuous slide.

    Remove them at a jump, which they would hide.
    """
    for before, row in pairwise(rows):
        if row["partial"]:
            before |= dict.fromkeys(LEAN_OUT, 0.0)
            row |= dict.fromkeys(LEAN_IN, 0.0)
        elif row["slide"]:
            half_gap_st = (row[LEAN_IN[0]] - before[LEAN_OUT[0]]) / 2
            for knot, share in enumerate((1, 0.6, 0.2)):
                before[LEAN_OUT[knot]] += share * half_gap_st
                row[LEAN_IN[knot]] -= share * half_gap_st


def _vibrato(note: PlayedNote, row: Facts, rise_st: float, rng: np.random.Generator) -> Vibratos:
    spare_s = max(note.end_s - note.start_s - MIN_VIBRATO_S, 0)
    share = min(spare_s / max(row["delay_s"] + row["early_end_s"], 1e-9), 1)
    span = Span(note.start_s + share * row["delay_s"], note.end_s - share * row["early_end_s"])
    phase = row["phase"] + (math.pi if rise_st < 0 else 0)
    return shaped_vibrato(span, phase, row, rng)


def _loudness(note: PlayedNote, row: Facts) -> Loudness:
    share = min((note.end_s - note.start_s) / _FULL_SWELL_S, 1)
    start, end = (
        Edge(share * row[f"{side}_slope_db"], share * row[f"{side}_dip_db"], row[f"{side}_dip_s"])
        for side in ("start", "end")
    )
    return Loudness(row["level_db"], row["peak_time"], row["amplitude_db"], start, end)


def _fine_motion(
    note: PlayedNote,
    row: Facts,
    vibratos: Sequence[Vibratos],
    drift: float,
    rng: np.random.Generator,
) -> FineMotion | None:
    if (length_s := note.end_s - note.start_s) < SHORTEST_S:
        return None

    def weights(names: Sequence[str]) -> list[float]:
        return [row[name] for name in names]

    since_s = motion.motion_times_s(length_s)
    lean = motion.lean_shapes(since_s)
    bands_st = motion.band_shapes(since_s, rng) * weights(PITCH_BANDS)
    skew_st = np.zeros_like(since_s)
    for vibrato in vibratos:
        one = Vibratos(*(field[None] for field in vibrato))
        vibrato_st = render_vibratos(one, torch.from_numpy(note.start_s + since_s))
        size = torch.tensor([row["extent_st"], row["rate_hz"]])
        skew_st += motion.skew_shapes(vibrato_st, *size).numpy() @ weights(SKEW)
    contour_st = motion.contour_shapes(since_s) @ weights(CONTOUR)
    rough_st = motion.rough_shapes(since_s, rng) @ weights(ROUGHNESS)
    return FineMotion(
        lean_st=lean @ weights(LEAN_IN) + lean[::-1] @ weights(LEAN_OUT) + rough_st,
        drift_st=drift * (contour_st + bands_st[:, :_SLOW_BANDS].sum(-1)),
        tremor_st=bands_st[:, _SLOW_BANDS:].sum(-1),
        skew_st=skew_st,
        flutter_db=motion.band_shapes(since_s, rng) @ weights(LEVEL_BANDS),
    )
