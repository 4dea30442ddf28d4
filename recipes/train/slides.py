"""Train the shipped slide network. It needs what `recipes.train.melody` needs, and its weights."""

import argparse
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import torch
from safetensors.torch import load_file, save_file
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits, cross_entropy, smooth_l1_loss

from ava_torch.pitch.melody.network import shipped_tracker
from ava_torch.portamento.heard.network import FORMAT, WEIGHTS, SlideNetwork, SlideScores
from recipes.train.melody_families import prepare
from recipes.train.muon import MuonTask, fit, masked_mean
from recipes.train.slide_examples import Examples, Labels, make_examples

_BATCH_SIZE = 64
_LEARNING_RATE = 4e-3
_BLUR_FRAMES = 1.0


class SlideTask(MuonTask):
    def losses(self, batch: Examples) -> dict[str, Tensor]:
        # A random slope across the bands, and a random floor, make other records of one example.
        bands = batch.bands.float().div_(255)
        tilt, floor = torch.rand(2, len(bands), 1, 1, 1)
        slope = 1 + (tilt - 0.5) * torch.linspace(-0.4, 0.4, bands.shape[-1])
        bands = bands.mul_(slope).sub_(0.15 * floor.square()).clamp_(0, 1)
        with torch.autocast(self.device.type, torch.bfloat16):
            scores = self.network(bands, batch.from_midi, batch.to_midi)
        return slide_losses(scores, Labels(*batch.labels.T))


def slide_losses(scores: SlideScores, labels: Labels) -> dict[str, Tensor]:
    typed = labels.slide_type.isfinite()
    frames = torch.arange(scores.times.shape[-1])
    times = torch.stack((labels.start, labels.middle, labels.end), 1).nan_to_num()
    nearness = (
        -0.5 * ((frames - times.clamp(0, len(frames) - 1)[..., None]) / _BLUR_FRAMES).square()
    )
    surprise = -(nearness.softmax(-1) * scores.times.log_softmax(-1)).sum(-1).mean(-1)
    slid_st = torch.stack((labels.out_st, labels.in_st), 1)
    error_st = smooth_l1_loss(scores.slid_st, slid_st.nan_to_num(), reduction="none", beta=0.3)
    wrong = cross_entropy(scores.types, labels.slide_type.nan_to_num().long(), reduction="none")
    return {
        "slides": 2 * binary_cross_entropy_with_logits(scores.slides, labels.slides),
        "type": 0.7 * masked_mean(wrong, typed),
        "times": 0.4 * masked_mean(surprise, typed),
        "amounts": 0.3 * masked_mean(error_st, slid_st.isfinite()),
    }


def batches(examples: Examples, steps: int) -> Iterator[Examples]:
    for _ in range(steps):
        chosen = torch.randint(len(examples.labels), (_BATCH_SIZE,))
        yield Examples(*(field[chosen] for field in examples))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--output", type=Path, default=WEIGHTS)
    parser.add_argument("--rounds", type=int, default=1500, help="of about 50 examples each")
    parser.add_argument("--steps", type=int, default=10000)
    parser.add_argument("--cache", type=Path, default=Path("runs/melody"))
    args = parser.parse_args()
    prepare(args.cache)
    if not (kept := args.cache / f"slides-{args.rounds}.safetensors").exists():
        tracker = shipped_tracker(torch.device("cpu"))
        save_file(make_examples(args.cache, tracker, range(args.rounds))._asdict(), kept)
    torch.manual_seed(0)
    outer = ("heads", "times")
    task = SlideTask(
        SlideNetwork(), outer, _LEARNING_RATE, args.steps, partial(FORMAT.write, args.output)
    )
    fit(task, batches(Examples(**load_file(kept)), args.steps))


if __name__ == "__main__":
    main()
