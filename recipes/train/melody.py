"""Train the shipped melody tracker.

It needs torch 2.9, FluidSynth, the fonts of `recipes.splits`, and what `recipes.train.speech` needs
to make voices.
"""

from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d, binary_cross_entropy_with_logits, smooth_l1_loss
from torch.utils.data import DataLoader

from ava_torch.pitch.melody.network import FORMAT, WEIGHTS, MelodyTracker, peak_at
from ava_torch.pitch.melody.refiner import modulation_of
from ava_torch.pitch.melody.salience import Salience
from ava_torch.pitch.melody.spectra import bin_midi
from recipes.train.melody_clips import Clip, Clips
from recipes.train.melody_families import prepare
from recipes.train.muon import MuonTask, fit, masked_mean, read_options

_BATCH_SIZE = 8
_REFINED = 2  # Clips of each batch. The refiner learns sooner than the salience network.
_BLUR_ST = 0.2
_EXTENT_FRAMES = 25


class MelodyTask(MuonTask):
    """Trains the salience network and the refiner at once."""

    def on_before_optimizer_step(self, _: object) -> None:
        for network in (self.network.salience, self.network.refiner):
            torch.nn.utils.clip_grad_norm_(network.parameters(), 2.0)

    def losses(self, clip: Clip) -> dict[str, Tensor]:
        spectra = self.network.spectra(clip.samples)
        with torch.autocast(self.device.type, torch.bfloat16):
            salience = self.network.salience(spectra)
        some = (
            type(record)(*(field[:_REFINED] for field in record)) for record in (salience, clip)
        )
        return salience_losses(salience, clip) | refiner_losses(self.network, *some)


def salience_losses(salience: Salience, clip: Clip) -> dict[str, Tensor]:
    target = torch.exp(-0.5 * (_distance_st(salience, clip) / _BLUR_ST).square().clamp(max=99))
    target = target / target.sum(-1, keepdim=True)
    surprise = -(target * salience.pitch.log_softmax(-1)).sum(-1)

    def loss(function: Callable[..., Tensor], name: str, scale: float = 1) -> Tensor:
        found, label = getattr(salience, name), getattr(clip, name)
        each = function(found / scale, label.nan_to_num() / scale, reduction="none")
        return masked_mean(each, label.isfinite())

    return {
        "pitch": masked_mean(surprise, clip.pitch_midi.isfinite()),
        "voicing": 2 * loss(binary_cross_entropy_with_logits, "voicing"),
        "others": 0.15 * loss(smooth_l1_loss, "accompaniment_db", 5),
        "room": 0.15 * loss(smooth_l1_loss, "reverberation_db", 4),
        "second": 0.4 * loss(binary_cross_entropy_with_logits, "second_line"),
        "plucked": loss(binary_cross_entropy_with_logits, "plucked"),
        "speech": loss(binary_cross_entropy_with_logits, "speech"),
        "section": loss(binary_cross_entropy_with_logits, "section"),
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
        "error": masked_mean(torch.log1p(error_st.abs() / 0.15), clip.exact),
        "motion": masked_mean(torch.log1p(error_st.diff().abs() / 0.1), held[:, 1:] & held[:, :-1]),
        "extent": 1.2 * masked_mean((extent(pitch_midi) - extent(true_midi)).abs(), whole),
    }


def _distance_st(salience: Salience, clip: Clip) -> Tensor:
    bins = torch.arange(salience.pitch.shape[-1], device=salience.pitch.device)
    return bin_midi(bins) - clip.pitch_midi.nan_to_num(60)[..., None]


def main() -> None:
    args = read_options(__doc__, WEIGHTS, steps=30000, learning_rate=3e-3)
    prepare(args.cache)
    torch.manual_seed(0)
    tracker = FORMAT.read(args.start, lambda *_: MelodyTracker()) if args.start else MelodyTracker()
    clips = Clips(args.cache, range(args.first_clip, args.first_clip + args.steps * _BATCH_SIZE))
    outer, save = ("register", "exit", "heads", "pitch"), partial(FORMAT.write, args.output)
    task = MelodyTask(tracker.train(), outer, args.learning_rate, args.steps, save)
    fit(task, DataLoader(clips, _BATCH_SIZE))


if __name__ == "__main__":
    main()
