"""The card of a detector that a user trained."""

import re
from collections.abc import Mapping
from pathlib import Path

from ava_torch.core.events import EVENT_KINDS
from ava_torch.core.version import __version__
from ava_torch.detector.inference import detect
from ava_torch.detector.network import Detector
from ava_torch.evaluation import frame_scores
from ava_torch.io.atomic import atomic_path
from ava_torch.training.examples import Example
from ava_torch.training.schedule import Schedule


def write_card(
    path: Path,
    detector: Detector,
    examples: Mapping[Path, Example],
    schedule: Schedule,
    origin: str,
) -> None:
    """Say what the weights started from, what they were trained on, and how well they fit it."""
    found = detect([example.curve for example in examples.values()], detector)
    lines = [
        f"# {_plain(path.stem)}",
        "",
        f"Trained by ava-torch {__version__} from {_plain(origin)}, with `{schedule}`.",
        "",
        "The scores are frame F on the training data, so they flatter. For a true figure, run",
        "`ava analyze --checkpoint` and `ava evaluate` on recordings that were kept out.",
        "",
        "| File | Seconds of pitch | Vibratos | Frame F | Portamenti | Frame F |",
        "|---|---|---|---|---|---|",
    ]
    for (source, example), regions in zip(examples.items(), found, strict=True):
        cells = [_plain(source.name), f"{example.voiced_s:.0f}"]
        for kind in EVENT_KINDS.values():
            labels = kind.of(example)
            scores = frame_scores(labels or (), kind.of(regions))
            cells += ["not labelled" if labels is None else str(len(labels))]
            cells += [f"{scores.f_measure:.2f}" if labels else ""]
        lines.append(f"| {' | '.join(cells)} |")
    with atomic_path(path) as partial:
        partial.write_text("\n".join([*lines, ""]), "utf-8", "backslashreplace")


def _plain(text: str) -> str:
    """Text that Markdown shows as it is."""
    return re.sub(r"([\\`*_\[\]<>|&])", r"\\\1", " ".join(text.split()))
