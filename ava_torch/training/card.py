"""The summary of a user's training run, for the terminal and for the model card."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from ava_torch.core.events import LEARNED_KINDS
from ava_torch.core.version import __version__
from ava_torch.detector.checkpoint import load_detector
from ava_torch.detector.network import Detector
from ava_torch.io.text import write_text
from ava_torch.training.checked import events_of, labelled_s, scores
from ava_torch.training.examples import Example
from ava_torch.training.schedule import Schedule


def describe_labelled_time(examples: Sequence[Example], *, checked: bool) -> list[str]:
    """A sentence for each kind, on how much of it is labelled."""
    voiced_s, lines = sum(example.voiced_s for example in examples), []
    for name, kind in LEARNED_KINDS.items():
        known_s = sum(labelled_s(example, kind) for example in examples)
        count = sum(len(events_of(example, kind)) for example in examples)
        whose = (
            "checked by a person" if checked else "labelled by a detector, and checked by nobody"
        )
        lines.append(
            f"{name.capitalize()}: {known_s:.1f} s of {voiced_s:.1f} s of pitch are {whose}, "
            f"with {count} {kind.name if count == 1 else kind.plural}."
        )
    return lines


class WeightsComparison(NamedTuple):
    """A sentence for each kind, and the kinds that the new weights find less well."""

    sentences: list[str]
    worse: list[str]


def compare_weights(
    start: Detector | None, trained: Detector, aside: Sequence[Example]
) -> WeightsComparison:
    """Compare the old and the new weights on the labels that were set aside.

    A run that started from random weights is compared with the shipped detector.
    """
    if not aside:
        return WeightsComparison(
            ["With under ten events, none were set aside, so there is no score."], []
        )
    before, after = scores(start or load_detector(), aside), scores(trained, aside)
    rival = "before" if start else "for the shipped detector"
    sentences, worse = [], []
    for name, kind in LEARNED_KINDS.items():
        if count := sum(len(events_of(example, kind)) for example in aside):
            old, new = (round(found[name].f_measure, 2) for found in (before, after))
            sentences.append(
                f"{name.capitalize()} frame F on the labels set aside ({count} of the events): "
                f"{old:.2f} {rival}, {new:.2f} after."
            )
            if new < old:
                worse.append(name)
    unscored = "No event fell among the passages that were set aside, so there is no score."
    return WeightsComparison(sentences or [unscored], worse)


def write_card(
    path: Path, examples: Mapping[Path, Example], schedule: Schedule, origin: str, said: list[str]
) -> None:
    """Say what the weights started from, what they were trained on, and how well they do."""
    lines = [
        f"# {_escape_markdown(path.stem)}",
        "",
        f"Trained by ava-torch {__version__} from {_escape_markdown(origin)}, with `{schedule}`.",
        "",
        *(f"- {sentence}" for sentence in said),
        "",
        "What was set aside is from the same recordings, so other players may score lower.",
        "Events that a detector proposed and a person kept flatter that detector's score.",
        "",
        "| File | Seconds of pitch | Vibratos | Labelled, s | Portamenti | Labelled, s |",
        "|---|---|---|---|---|---|",
    ]
    for source, example in examples.items():
        cells = [_escape_markdown(source.name), f"{example.voiced_s:.0f}"]
        for kind in LEARNED_KINDS.values():
            cells += [str(len(events_of(example, kind))), f"{labelled_s(example, kind):.1f}"]
        lines.append(f"| {' | '.join(cells)} |")
    write_text(path, "\n".join([*lines, ""]))


def _escape_markdown(text: str) -> str:
    """Escape a text, so that Markdown shows it as it is."""
    return re.sub(r"([\\`*_\[\]<>|&])", r"\\\1", " ".join(text.split()))
