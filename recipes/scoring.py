"""What the recipes for the papers' methods share: inputs, pooled scores, tables and model files."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

from ava_torch.analysis import load_curve
from ava_torch.analysis.detection import regions_of
from ava_torch.core.curve import PitchCurve
from ava_torch.core.fitted import VERSION
from ava_torch.core.records import Region
from ava_torch.core.settings import PRESETS
from ava_torch.core.shipped import shipped_path
from ava_torch.core.span import Span
from ava_torch.core.timeline import Timeline
from ava_torch.evaluation import Scores, frame_scores, note_scores
from ava_torch.io.atomic import atomic_path
from ava_torch.portamento.flatten import flatten
from ava_torch.vibrato.detect import Decision, decision_tree, detect_vibratos
from recipes.datasets import Labelled, excerpts

DEFAULT_TREE = decision_tree(PRESETS["default"])


class Pooled(NamedTuple):
    """Frame and note scores, summed over recordings."""

    frames: Scores
    notes: Scores

    def __str__(self) -> str:
        return f"{self.frames.f_measure:.2f} / {self.notes.f_measure:.2f}"


def pool(pairs: Iterable[tuple[Sequence[Span] | None, Sequence[Span]]]) -> Pooled:
    """Score each recording's labels and detections. Unlabelled recordings are left out."""
    labelled = [(labels, found) for labels, found in pairs if labels is not None]
    return Pooled(
        sum((frame_scores(*pair) for pair in labelled), Scores()),
        sum((note_scores(*pair) for pair in labelled), Scores()),
    )


@cache
def tracked_excerpts() -> list[Labelled]:
    """The Excerpts, with curves from this project's tracker in place of the given ones."""
    return [replace(r, curve=load_curve(r.audio)) for r in excerpts() if r.audio is not None]


def vibratos_by(decision: Decision, curve: PitchCurve) -> tuple[Region, ...]:
    timeline = Timeline.join([curve])
    return regions_of(timeline, *detect_vibratos(timeline, decision))[0]


def flattened(recording: Labelled) -> Timeline:
    """A recording without the vibratos that the default tree finds."""
    timeline = Timeline.join([recording.curve])
    return flatten(timeline, detect_vibratos(timeline, DEFAULT_TREE).runs)


def flat_timeline(recordings: Sequence[Labelled]) -> Timeline:
    """Recordings of one hop as the pipeline fits them, given their labels."""
    timeline = Timeline.join([r.curve for r in recordings])
    flat = flatten(timeline, timeline.locate([r.vibratos or () for r in recordings]))
    return flat.bridged(flat.locate([r.portamenti or () for r in recordings]))


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """As Markdown, with floats to two places."""
    print("| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|")
    for row in rows:
        cells = (f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in row)
        print("| " + " | ".join(cells) + " |", flush=True)
    print()


def write_fitted(name: str, fields: dict[str, Any]) -> None:
    """Write ``checkpoints/NAME.json``, one field to a line."""
    fields = {"format": f"ava-{name}", "version": VERSION, **fields}
    lines = ",\n".join(f" {json.dumps(key)}: {json.dumps(value)}" for key, value in fields.items())
    with atomic_path(shipped_path(f"{name}.json")) as path:
        path.write_text(f"{{\n{lines}\n}}\n", encoding="utf-8")
    print(f"Wrote checkpoints/{name}.json")
