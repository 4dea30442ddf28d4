"""Train the shipped performer. Fit the shipped styles again afterwards."""

import argparse
import sys
from dataclasses import replace

from ava_torch.core.shipped import shipped_path
from ava_torch.performer import save_performer
from ava_torch.training import train_performer
from ava_torch.training.performer import PERFORMER_SCHEDULE
from recipes.train.performer_data import lessons

# People labelled these players' events, and they are the shipped styles.
WEIGHTS = {"erhu": 5.0, "violin": 4.0}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=PERFORMER_SCHEDULE.steps)
    parser.add_argument("--without-dev", action="store_true", help="to try out a design on it")
    args = parser.parse_args()
    taught = lessons("train") if args.without_dev else lessons("train", "dev")
    print(f"{sum(len(x.notes) for x in taught.values())} notes of {len(taught)} players")
    schedule = replace(PERFORMER_SCHEDULE, steps=args.steps)
    performer = train_performer(
        taught, schedule=schedule, weights=WEIGHTS, show_progress=sys.stdout.isatty()
    )
    save_performer(performer, shipped_path("performer.safetensors"))


if __name__ == "__main__":
    main()
