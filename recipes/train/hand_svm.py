"""Fit the SVM that judges a hand's motion, and score it and autocorrelation on an unseen player.

Nobody labelled these videos. The labels are what the default detector finds in each clip's own
sound, so they are model-labelled, and they share that detector's mistakes.

python -m recipes.train.hand_svm
"""

from collections.abc import Sequence
from dataclasses import asdict
from typing import NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline
from sklearn.metrics import precision_recall_fscore_support
from sklearn.svm import SVC

from ava_torch.analysis import analyze
from ava_torch.video.detect import WINDOW, by_autocorrelation, by_svm
from ava_torch.video.frames import Array
from ava_torch.video.motion import HOP_S, fine_motion
from ava_torch.video.svm import NAME, HandSvm, svm_features
from recipes.evaluate.video_real import CLIPS, Clip, tracked
from recipes.scoring import print_table, write_fitted

_STEP_S = 0.25
_COPIES = 10


class Windows(NamedTuple):
    displacement: Array
    velocity: Array
    is_vibrato: Array


def windows_of(clip: Clip, copies: int = 0) -> list[Windows]:
    """Windows where the hand is seen and a note sounds, mostly with vibrato or mostly without.

    Each copy is turned, scaled and played at another speed: two players show two directions, two
    sizes and a narrow range of rates.
    """
    track, analysis = tracked(clip), analyze(clip.path)
    motion, curve = fine_motion(track), analysis.pitch
    rows = np.vstack([motion.displacement, motion.velocity])
    moving = make_interp_spline(motion.times_of(slice(None)), rows, k=1, axis=1)
    centres_s = np.arange(1, track.times_s[-1] - 1, _STEP_S)[:, None]
    offsets_s = HOP_S * (np.arange(WINDOW) - WINDOW / 2)

    def share(mask: Array, times_s: Array) -> Array:
        return np.interp(centres_s + offsets_s, times_s, mask).mean(1)

    vibrato = share(curve.mask_of(analysis.vibratos).numpy(), curve.times_s)
    usable = (share(curve.voiced.numpy(), curve.times_s) > 0.9) & (np.abs(vibrato - 0.5) > 0.3)
    usable &= share(track.seen, track.times_s) == 1
    rng, count = np.random.default_rng(0), int(usable.sum())
    changes = [(1.0, 1.0)] + [
        (
            np.exp(rng.uniform(-0.55, 0.35, (count, 1))),
            np.exp(rng.uniform(-0.7, 0.5, (count, 1)) + 2j * np.pi * rng.random((count, 1))),
        )
        for _ in range(copies)
    ]
    windows = []
    for speed, turn in changes:
        displacement, right, down = moving(centres_s[usable] + speed * offsets_s)
        velocity = (right + 1j * down) * speed * turn
        axes = np.stack([velocity.real, velocity.imag], 1)
        windows.append(Windows(displacement * np.abs(turn), axes, vibrato[usable] > 0.5))
    return windows


def fit(windows: Sequence[Windows]) -> HandSvm:
    features = np.vstack([svm_features(part.velocity) for part in windows])
    labels = np.concatenate([part.is_vibrato for part in windows])
    mean, scale, gamma = features.mean(0), features.std(0), 1 / features.shape[1]
    model = SVC(gamma=gamma, class_weight="balanced").fit((features - mean) / scale, labels)
    fitted = model.support_vectors_, model.dual_coef_[0], np.array(gamma), model.intercept_[0]
    return HandSvm(mean, scale, *fitted)


def main() -> None:
    windows = {clip: windows_of(clip, _COPIES) for clip in CLIPS}
    rows = []
    for clip, (test, *_) in windows.items():
        svm = fit([part for other in CLIPS if other != clip for part in windows[other]])
        for name, judge in (("autocorrelation", by_autocorrelation), ("svm", by_svm(svm))):
            found = judge(test.displacement, test.velocity) > 0
            scores = precision_recall_fscore_support(test.is_vibrato, found, average="binary")[:3]
            rows.append([clip.name, len(found), test.is_vibrato.sum(), name, *map(float, scores)])
    print_table(["Unseen clip", "windows", "with vibrato", "Judge", "P", "R", "F"], rows)
    svm = fit([part for parts in windows.values() for part in parts])
    write_fitted(NAME, {name: np.round(value, 4).tolist() for name, value in asdict(svm).items()})


if __name__ == "__main__":
    main()
