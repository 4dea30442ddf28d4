"""Fit the weights of the cues for a trill: ``python -m recipes.train.trills``.

The trills are all made by `recipes.trilling`. Against them stand its wide vibratos, the labelled
vibratos of Moon, and whatever goes to and fro in Jingju's singing. No real trill is used.
"""

from collections.abc import Iterator

import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits

from ava_torch import PitchCurve, Span
from ava_torch.core.masks import runs_of
from ava_torch.core.segments import cover, run_sums, select
from ava_torch.core.timeline import Timeline
from ava_torch.trill.alternation import alternation_of
from ava_torch.trill.score import NAME, TrillCues, cues_of, is_alternating
from recipes.datasets import jingju, moon
from recipes.scoring import write_fitted
from recipes.trilling import SOURCES, played_notes

_NOTES, _SHORTEST_S, _DECAY = 100, 0.3, 1e-3


def mean_cues(curve: PitchCurve, spans: tuple[Span, ...] | None = None) -> Tensor:
    """``(stretches, cues)`` for the stretches that alternate, within the spans if there are any."""
    timeline = Timeline.join([curve])
    alternation = alternation_of(timeline.pitch_midi[None], timeline.voiced[None], curve.hop_s)
    inside = is_alternating(alternation)[0]
    if spans is not None:
        inside &= cover(timeline.locate([spans]), timeline.frames)
    runs = runs_of(inside)
    runs = select(runs, runs.stop - runs.start >= timeline.count(_SHORTEST_S))
    sums = [run_sums(cue[0], runs) for cue in cues_of(alternation, curve.hop_s)]
    return torch.stack(sums, -1).float() / (runs.stop - runs.start)[:, None]


def examples(*, trills: bool) -> Iterator[Tensor]:
    for source in SOURCES:
        yield from (
            mean_cues(n.curve) for n in played_notes("train", source, _NOTES, trills=trills)
        )
    if not trills:
        yield from (mean_cues(recording.curve, recording.vibratos) for recording in moon())
        yield from (mean_cues(recording.curve) for recording in jingju())


def fit(trills: Tensor, others: Tensor) -> dict[str, float]:
    """A logistic regression in which both classes weigh the same."""
    cues = torch.cat((trills, others)).double()
    truth = (torch.arange(len(cues)) < len(trills)).double()
    share = truth / len(trills) + (1 - truth) / len(others)
    mean, spread = cues.mean(0), cues.std(0)
    weights = cues.new_zeros(len(mean) + 1, requires_grad=True)
    optimiser = torch.optim.LBFGS([weights], max_iter=200, line_search_fn="strong_wolfe")

    def loss() -> Tensor:
        optimiser.zero_grad()
        logits = (cues - mean) / spread @ weights[1:] + weights[0]
        value = binary_cross_entropy_with_logits(logits, truth, share, reduction="sum")
        value = value + _DECAY * weights[1:].square().sum()
        value.backward()
        return value

    optimiser.step(loss)
    slopes = weights[1:].detach() / spread
    values = [float(weights[0].detach() - slopes @ mean), *slopes.tolist()]
    return {name: round(x, 2) for name, x in zip(("bias", *TrillCues._fields), values, strict=True)}


def main() -> None:
    trills, others = (torch.cat(list(examples(trills=kind))) for kind in (True, False))
    write_fitted(NAME, fit(trills, others))


if __name__ == "__main__":
    main()
