"""Gaussian against GMM emissions (thesis 4.2.3): ``python -m recipes.reproduce.emissions``.

As in the thesis, each recording is cut into five parts, each decoded by a model of the other four,
from the unsmoothed delta pitch and with no pruning, and the scores are means over recordings.
"""

from collections.abc import Sequence
from statistics import fmean

import torch

from ava_torch.core.segments import Bucket
from ava_torch.core.timeline import Timeline
from ava_torch.evaluation import Scores
from ava_torch.portamento.gmm import decode_states
from recipes.datasets import jingju, moon
from recipes.scoring import print_table
from recipes.train.gmm import Frames, fit, frames_of

_FOLDS = 5
_COMPONENTS = (1, 2, 3, 4, 6)


def _delta_pitch(flat: Timeline, bucket: Bucket) -> torch.Tensor:
    pitch_midi = flat.pitch_midi[bucket.frames]
    return pitch_midi.diff(prepend=pitch_midi[:, :1]) / flat.hop_s


def cross_validate(frames: Frames, components: int) -> Scores:
    splits = (frames.values.tensor_split(_FOLDS), frames.sliding.tensor_split(_FOLDS))
    parts = [Frames(values, sliding, frames.hop_s) for values, sliding in zip(*splits, strict=True)]
    scores = Scores()
    for test in parts:
        model = fit([part for part in parts if part is not test], components)
        found = decode_states(model, model.velocity.log_density(test.values[None]), test.hop_s)[0]
        counts = (2 * test.sliding + found).bincount(minlength=4).tolist()
        scores += Scores(hits=counts[3], false_alarms=counts[1], misses=counts[2])
    return scores


def _means(scores: Sequence[Scores]) -> list[float]:
    names = ("precision", "recall", "f_measure", "accuracy")
    return [fmean(getattr(score, name) for score in scores) for name in names]


def main() -> None:
    for name, recordings in (("Moon", moon()), ("Jingju", jingju())):
        frames = [frames_of(recording, _delta_pitch) for recording in recordings]
        print_table(
            (f"{name}, Gaussians", "Precision", "Recall", "F", "Dixon's accuracy"),
            ((k, *_means([cross_validate(f, k) for f in frames])) for k in _COMPONENTS),
        )


if __name__ == "__main__":
    main()
