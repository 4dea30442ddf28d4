"""Distil two finished detectors into the shipped one. After a kill, run it again to carry on.

Two trainings err in different places. Learning from the mean of a new one and the last release's
keeps what that release got right, in a network that costs no more than either. Given one
detector alone, this trains it on the labels again, as is needed after a pitch tracker has changed.
"""

import argparse
import sys
from pathlib import Path

import torch

from ava_torch.core.shipped import shipped_path
from ava_torch.detector import load_detector
from ava_torch.training import Schedule, train
from recipes.train.detector import RUNS, Ensemble, taught, teaches_shipped
from recipes.train.detector_data import everything, mixture


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("new", type=Path, help="the weights from recipes.train.detector")
    parser.add_argument("earlier", type=Path, nargs="?", help="those of the last release")
    parser.add_argument("-o", "--output", type=Path, default=shipped_path("detector.safetensors"))
    parser.add_argument("--runs", type=Path, default=RUNS)
    parser.add_argument("--seed", type=int, default=5)
    args = parser.parse_args()

    torch.set_flush_denormal(True)
    new = load_detector(args.new)
    teacher = Ensemble([new, load_detector(args.earlier)]) if args.earlier else None
    recordings = [
        taught(item, teacher or new) if item.source == "unlabelled" else item
        for item in everything(args.runs / "curves.cache")
        if teaches_shipped(item)
    ]
    train(
        mixture(recordings),
        args.output,
        start=new,
        schedule=Schedule(steps=800, learning_rate=1e-3, seed=args.seed),
        teacher=teacher,
        show_progress=sys.stderr.isatty(),
    )
    print(f"Wrote {args.output}")


if __name__ == "__main__":
    main()
