"""Train the shipped detector on all the labelled sets. After a kill, run it again to carry on."""

import argparse
import sys
from pathlib import Path

from ava_torch.core.shipped import shipped_path
from ava_torch.training import Schedule, train
from recipes.train.detector_data import invented, mixture, recordings


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--output", type=Path, default=shipped_path("detector.safetensors"))
    parser.add_argument("--processes", type=int, default=1, help="share each batch out under DDP")
    parser.add_argument("--accelerator", default="cpu")
    args = parser.parse_args()
    train(
        mixture(recordings(), invented()),
        args.output,
        schedule=Schedule(batch_size=max(1, Schedule().batch_size // args.processes)),
        accelerator=args.accelerator,
        processes=args.processes,
        show_progress=sys.stderr.isatty(),
    )
    print(f"Wrote {args.output}")


if __name__ == "__main__":
    main()
