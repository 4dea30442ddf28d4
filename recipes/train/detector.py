"""Train the shipped detector. After a kill, run it again to carry on.

Three teachers are trained without the test part, and distilled into one student, so that
`recipes.evaluate.detector` can score any of the four. The student then trains briefly on
everything, and is shipped.
"""

import argparse
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import torch
from torch import Tensor

from ava_torch import Region, Regions
from ava_torch.analysis import measure
from ava_torch.core.shipped import shipped_path
from ava_torch.detector import Architecture, Detector, Evidence, Findings, detect, load_detector
from ava_torch.training import Example, Schedule, train
from recipes.train.detector_data import Recording, everything, mixture

ARCHITECTURE = Architecture(fdm=False, loudness=True, notes=True)
RUNS = Path("runs/detector")
STUDENT = "held-out.safetensors"
_TEACHERS = 3
_LEAST_EXTENT_ST = 0.02


class Ensemble(Detector):
    """The mean of several detectors' scores."""

    def __init__(self, members: Sequence[Detector]) -> None:
        super().__init__(members[0].architecture)
        self.load_state_dict(members[0].state_dict())
        self.members = torch.nn.ModuleList(members)
        self.eval()

    def forward(self, *curves: Tensor | None) -> Findings:
        kinds = zip(*(member(*curves) for member in self.members), strict=True)
        fields = ([torch.stack(x).mean(0) for x in zip(*kind, strict=True)] for kind in kinds)
        return Findings(*(Evidence(*field) for field in fields))


def taught(item: Recording, teacher: Detector) -> Recording:
    """What is found in the dry curve is to be found in its degraded copies too."""
    (found,) = detect([item.curves["dry"][0].curve], teacher)
    curves = {
        route: [Example(e.curve, found.vibratos, found.portamenti) for e in examples]
        for route, examples in item.curves.items()
    }
    return replace(item, curves=curves)


def is_inaudible(item: Recording) -> bool:
    """A note that was to have vibrato and has a cent or so, which would teach it of plain ones."""
    if item.source != "notes" or not (example := item.curves["dry"][0]).vibratos:
        return False
    regions = Regions(tuple(Region(span.start_s, span.end_s) for span in example.vibratos))
    return (measure(example.curve, regions).vibratos[0].extent_st or 0) < _LEAST_EXTENT_ST


def teaches_shipped(item: Recording) -> bool:
    """The test trills and flutes would teach little more, and so stay a test of what is shipped."""
    return not (item.is_test and item.source in ("trills", "flutes")) and not is_inaudible(item)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--output", type=Path, default=shipped_path("detector.safetensors"))
    parser.add_argument("--runs", type=Path, default=RUNS)
    args = parser.parse_args()

    def trained(name: str, recordings: Sequence[Recording], **options: object) -> Detector:
        if not (path := args.runs / name).exists():
            train(mixture(recordings), path, show_progress=sys.stderr.isatty(), **options)
        return load_detector(path)

    torch.set_flush_denormal(True)
    recordings = everything(args.runs / "curves.cache")
    labelled = [r for r in recordings if r.source != "unlabelled" and not is_inaudible(r)]
    seen = [item for item in labelled if not item.is_test]
    teacher = Ensemble(
        [
            trained(
                f"teacher-{n}.safetensors",
                seen,
                start=ARCHITECTURE,
                schedule=Schedule(steps=800, seed=n),
            )
            for n in range(_TEACHERS)
        ]
    )
    extra = [taught(item, teacher) for item in recordings if item.source == "unlabelled"]
    schedule, first = Schedule(steps=2400, learning_rate=3e-3, seed=_TEACHERS), teacher.members[0]
    student = trained(STUDENT, seen + extra, start=first, schedule=schedule, teacher=teacher)
    final = [item for item in labelled if teaches_shipped(item)]
    schedule = Schedule(steps=900, learning_rate=8e-4, seed=_TEACHERS + 1)
    train(mixture(final + extra), args.output, start=student, schedule=schedule)
    print(f"Wrote {args.output}")


if __name__ == "__main__":
    main()
