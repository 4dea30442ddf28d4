"""Train the network with which `--tracker auto` chooses between pYIN and the melody tracker.

A solo counts as clean as it was recorded, in whatever room, and with faint additions.
"""

import argparse
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits, pad

from ava_torch.pitch.choice import FORMAT, GROUP, WEIGHTS, Chooser, loud_frames
from ava_torch.pitch.melody.spectra import FRAME, MOMENT
from recipes.train.melody_clips import Clips, Recipe, prepare
from recipes.train.muon import Muon, plateau

_BATCH_SIZE = 32
_MOMENTS = 16


def draw_recipe(random: np.random.Generator, mixed: bool) -> Recipe:
    """Faint surroundings; if ``mixed``, one or more of them are strong enough to mislead pYIN."""
    strong = np.zeros(3, bool)
    if mixed:
        strong = random.random(3) < 0.12
        strong[random.choice(3, p=(0.38, 0.53, 0.09))] = True
    ranges_db = np.where(
        strong[:, None], ((-18, 3), (-2, 6), (-14, 0)), ((-70, -32), (-50, -14), (-75, -26))
    )
    others_db, room_db, noise_db = random.uniform(*ranges_db.T)
    kinds = ("struck", "held", "band", "recording", "drone", "solo", "string")
    kind = random.choice(kinds, p=(0.33, 0.06, 0.12, 0.08, 0.15, 0.08, 0.18))
    if strong[0] and kind == "string":
        others_db = random.uniform(-10, 0)
    is_tacet = strong[0] and kind in ("band", "recording") and random.random() < 0.1
    plucked = not mixed and random.random() < 0.15
    # The hardest to tell from a hall are solos that come with a room of their own.
    families = (None, "excerpts", "violin", "erhu", "additive")
    family = families[random.choice(5, p=(0.58, 0.15, 0.075, 0.075, 0.12))]
    levels_db = (others_db, room_db, noise_db)
    recipe = Recipe(kind, *levels_db, is_tacet, plucked, family=family, hall=bool(strong[1]))
    if strong[0] and kind == "struck" and random.random() < 0.4:
        # High on a piano a chord has few partials, and looks like one tone.
        level_db, keyboard_st = random.uniform(-10, 14), random.integers(0, 15)
        return recipe._replace(accompaniment_db=level_db, keyboard_st=keyboard_st)
    return recipe


def moments_of(clips: Clips, number: int) -> Tensor:
    random = np.random.default_rng([1, number])
    samples = torch.from_numpy(clips.mix(draw_recipe(random, bool(number % 2)), random).samples)
    energy = samples.view(1, -1, FRAME).square().mean(-1).sqrt()
    frames = loud_frames(
        energy, torch.tensor([energy.shape[1]]), torch.tensor([_MOMENTS]), _MOMENTS
    )
    return pad(samples, (MOMENT // 2,) * 2).unfold(0, MOMENT, FRAME)[frames[0]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--output", type=Path, default=WEIGHTS)
    parser.add_argument("--clips", type=int, default=40000)
    parser.add_argument("--steps", type=int, default=12000)
    parser.add_argument("--cache", type=Path, default=Path("runs/melody"))
    args = parser.parse_args()
    prepare(args.cache)
    torch.manual_seed(0)
    chooser, clips = Chooser(), Clips(args.cache, 0)
    stacks = (chooser.stack.of_moments(moments_of(clips, n)) for n in range(args.clips))
    examples = torch.stack([(255 * stack).round().byte() for stack in stacks])

    optimiser = Muon(chooser, ("register", "group.2"), 6e-3)
    schedule = plateau(optimiser, args.steps)
    right = 0.0
    for step in range(1, args.steps + 1):
        numbers = torch.randint(args.clips, (_BATCH_SIZE,))
        chosen = torch.rand(_BATCH_SIZE, _MOMENTS).argsort()[:, :GROUP]
        logits = chooser.judge(examples[numbers[:, None], chosen] / 255)
        optimiser.zero_grad()
        binary_cross_entropy_with_logits(logits, (numbers % 2).float()).backward()
        optimiser.step()
        schedule.step()
        right += float(((logits > 0) == numbers % 2).float().mean()) / 500
        if step % 500 == 0:
            print(f"Step {step}: {right:.1%} right", flush=True)
            right = 0.0
    FORMAT.write(args.output, chooser)


if __name__ == "__main__":
    main()
