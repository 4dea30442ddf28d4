"""Train the shipped melody tracker in two rounds, the second with louder pianos.

It needs torch 2.9, FluidSynth and the fonts of `splits`. A finished first round is kept.
"""

import argparse
import shutil
from collections.abc import Callable
from pathlib import Path

import lightning
import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d, binary_cross_entropy_with_logits, smooth_l1_loss

from ava_torch.pitch.melody.network import FORMAT, WEIGHTS, MelodyTracker, peak_at
from ava_torch.pitch.melody.refiner import modulation_of
from ava_torch.pitch.melody.salience import Salience
from ava_torch.pitch.melody.spectra import bin_midi
from recipes.train.melody_clips import Clip, Clips, prepare
from recipes.train.muon import Muon, plateau

_BATCH_SIZE = 6
_LEARNING_RATE = 4e-3
_BLUR_ST = 0.2
_EXTENT_FRAMES = 25
_REPORT_EVERY = 200


class MelodyTask(lightning.LightningModule):
    """Trains both networks at once, and writes them now and then."""

    def __init__(self, tracker: MelodyTracker, steps: int, output: Path) -> None:
        super().__init__()
        self.tracker, self.steps, self.output = tracker, steps, output
        self.recent: list[Tensor] = []

    def configure_optimizers(self) -> tuple[list[Muon], list[dict[str, object]]]:
        optimiser = Muon(self.tracker, ("register", "exit", "heads", "pitch"), _LEARNING_RATE)
        return [optimiser], [{"scheduler": plateau(optimiser, self.steps), "interval": "step"}]

    def on_before_optimizer_step(self, _: Muon) -> None:
        for network in (self.tracker.salience, self.tracker.refiner):
            torch.nn.utils.clip_grad_norm_(network.parameters(), 2.0)

    def training_step(self, clip: Clip, step: int) -> Tensor:
        image = self.tracker.stack(clip.samples)
        with torch.autocast(self.device.type, torch.bfloat16):
            salience = Salience(*(field.float() for field in self.tracker.salience(image)))
        losses = salience_losses(salience, clip) | refiner_losses(self.tracker, salience, clip)
        self.recent.append(torch.stack(list(losses.values())).detach())
        if len(self.recent) == _REPORT_EVERY:
            means, self.recent = torch.stack(self.recent).mean(0), []
            print(
                step + 1, *(f"{n} {m:.3f}" for n, m in zip(losses, means, strict=True)), flush=True
            )
            self.on_train_end()
        return sum(losses.values())

    def on_train_end(self) -> None:
        FORMAT.write(self.output, self.tracker)


def salience_losses(salience: Salience, clip: Clip) -> dict[str, Tensor]:
    target = torch.exp(-0.5 * (_distance_st(salience, clip) / _BLUR_ST).square().clamp(max=99))
    target = target / target.sum(-1, keepdim=True)
    surprise = -(target * salience.pitch.log_softmax(-1)).sum(-1)

    def loss(function: Callable[..., Tensor], name: str, label: Tensor, scale: float = 1) -> Tensor:
        each = function(
            getattr(salience, name) / scale, label.nan_to_num() / scale, reduction="none"
        )
        return _mean(each, label.isfinite())

    return {
        "pitch": _mean(surprise, clip.pitch_midi.isfinite()),
        "voicing": 2 * loss(binary_cross_entropy_with_logits, "voicing", clip.voiced),
        "others": 0.15 * loss(smooth_l1_loss, "accompaniment_db", clip.accompaniment_db, 5),
        "room": 0.15 * loss(smooth_l1_loss, "reverberation_db", clip.reverberation_db, 4),
        "second": 0.4 * loss(binary_cross_entropy_with_logits, "second_line", clip.second_line),
    }


def refiner_losses(tracker: MelodyTracker, salience: Salience, clip: Clip) -> dict[str, Tensor]:
    """The refiner starts from the network's best peak near the truth, as after a right path."""
    known = clip.pitch_midi.isfinite()
    far = (_distance_st(salience, clip).abs() > 2) & known[..., None]
    probability = salience.pitch.detach().masked_fill(far, -1e4).softmax(-1)
    rough_midi = peak_at(probability, probability.argmax(-1, keepdim=True))[0][..., 0]
    pitch_midi, _ = tracker.refine(clip.samples, rough_midi, salience)
    true_midi = clip.pitch_midi.where(known, rough_midi)
    error_st = pitch_midi - true_midi

    # Where the phase is in doubt the least error is a shallower curve, so depth is asked for too.
    def extent(curve_midi: Tensor) -> Tensor:
        power = avg_pool1d(modulation_of(curve_midi)[:, None].square(), _EXTENT_FRAMES, 4)
        return (power[:, 0] + 0.03**2).log() / 2

    held = clip.exact & (torch.nn.functional.pad(true_midi.diff().abs(), (1, 0)) < 0.8)
    whole = avg_pool1d(held[:, None].float(), _EXTENT_FRAMES, 4)[:, 0] > 0.99
    return {
        "error": _mean(torch.log1p(error_st.abs() / 0.15), clip.exact),
        "motion": _mean(torch.log1p(error_st.diff().abs() / 0.1), held[:, 1:] & held[:, :-1]),
        "extent": 1.2 * _mean((extent(pitch_midi) - extent(true_midi)).abs(), whole),
    }


def _distance_st(salience: Salience, clip: Clip) -> Tensor:
    bins = torch.arange(salience.pitch.shape[-1], device=salience.pitch.device)
    return bin_midi(bins) - clip.pitch_midi.nan_to_num(60)[..., None]


def _mean(values: Tensor, mask: Tensor) -> Tensor:
    return (values * mask).sum() / (mask.sum() + 0.1 * mask.numel())


def train(tracker: MelodyTracker, clips: Clips, output: Path) -> None:
    batches = torch.utils.data.DataLoader(clips, _BATCH_SIZE)
    quiet = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
    trainer = lightning.Trainer(accelerator="cpu", max_epochs=1, **quiet)
    trainer.fit(MelodyTask(tracker, len(batches), output), batches)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--output", type=Path, default=WEIGHTS)
    parser.add_argument("--steps", type=int, nargs=2, default=(10000, 11000), help="of each round")
    parser.add_argument("--cache", type=Path, default=Path("runs/melody"))
    args = parser.parse_args()
    prepare(args.cache)
    torch.manual_seed(0)
    torch.set_flush_denormal(True)
    first = args.cache / f"first-{args.steps[0]}.safetensors"
    if not first.exists():
        train(MelodyTracker(), Clips(args.cache, args.steps[0] * _BATCH_SIZE), args.output)
        shutil.copy(args.output, first)
    tracker = FORMAT.read(first, lambda *_: MelodyTracker())
    train(tracker.train(), Clips(args.cache, args.steps[1] * _BATCH_SIZE, hard=True), args.output)


if __name__ == "__main__":
    main()
