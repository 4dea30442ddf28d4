"""The dynamics of a style that has tables and no performer."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ava_torch.synthesis.controls import Edge, Loudness, PlayedNote
from ava_torch.transfer.distribution import Distribution

STARTS = ("attack", "slide_in", "change_in")
ENDS = ("release", "slide_out", "change_out")
"""A note starts or ends beside a rest, in a slide, or at a plain change of note or of bow."""

Dynamics = dict[str, Distribution]
_FULL_SWELL_S = 0.5  # Shorter notes than the style has seen get less of a swell.
_LEVEL_MEMORY = 0.6  # The correlation of one note's level with the next's.


def _edge_kinds(notes: Sequence[PlayedNote]) -> list[tuple[str, str]]:
    """Which of `STARTS` and of `ENDS` each note has."""
    ways = [
        0 if not note.legato else 1 if note.transition and note.transition.is_slide else 2
        for note in notes
    ]
    return [(STARTS[a], ENDS[b]) for a, b in zip(ways, [*ways[1:], 0], strict=True)]


def draw_dynamics(
    notes: Sequence[PlayedNote], dynamics: Dynamics, rng: np.random.Generator
) -> list[PlayedNote]:
    """The notes with a loudness each, which suits its length and how it is joined to the others."""
    lengths_s, sides = np.array([note.end_s - note.start_s for note in notes]), _edge_kinds(notes)

    def drawn(name: str, indices: list[int], *stand_ins: str) -> dict[int, dict[str, float]]:
        found = next((dynamics[n] for n in (name, *stand_ins) if n in dynamics), None)
        if not (found and indices):
            return {}
        events = found.sample(len(indices), rng, {"note_s": lengths_s[indices]})
        return dict(zip(indices, events, strict=True))

    everyone = list(range(len(notes)))
    wholes, ripples = drawn("note", everyone), drawn("vibrato", everyone)
    edges: list[dict[int, dict[str, float]]] = [{}, {}]
    for side, names in enumerate((STARTS, ENDS)):
        for name in names:
            edges[side] |= drawn(
                name, [i for i in everyone if sides[i][side] == name], *names[::-1]
            )

    played, level_db = [], 0.0
    for index, note in enumerate(notes):
        # Neighbouring notes have similar levels. These weights keep the variance that the style
        # has.
        memory = _LEVEL_MEMORY if index > 0 else 0.0
        level_db = memory * level_db + (1 - memory**2) ** 0.5 * wholes[index]["level_db"]
        share = min(float(lengths_s[index]) / _FULL_SWELL_S, 1) ** 0.5
        start, end = (Edge(**edge.get(index, {})) for edge in edges)
        start, end = (
            e._replace(slope_db=share * e.slope_db, dip_s=share * e.dip_s + 1e-3)
            for e in (start, end)
        )
        ripple_db = ripples.get(index, {}).get("amplitude_db", 0.0)
        played.append(
            replace(
                note, loudness=Loudness(level_db, wholes[index]["peak_time"], ripple_db, start, end)
            )
        )
    return played
