"""Extra examples that keep a detector from forgetting what a user's labels do not cover."""

from collections.abc import Sequence
from dataclasses import replace

from ava_torch.core.events import LEARNED_KINDS
from ava_torch.detector.inference import detect
from ava_torch.detector.network import Detector
from ava_torch.training.examples import Example
from ava_torch.training.synthetic import synthetic_examples

_PHRASES = 150
_SYNTHETIC_SHARE = 0.15


def with_rehearsal(examples: Sequence[Example], start: Detector | None, seed: int) -> list[Example]:
    """The examples, plus synthetic phrases that keep trills and plain note changes out.

    The two kinds share one network, so fine-tuning on one alone would let the other drift. A kind
    that no example labels therefore gets the detections of ``start`` as its labels.
    """
    examples = list(examples)
    for kind in LEARNED_KINDS.values():
        if start is not None and all(kind.of(example) is None for example in examples):
            found = detect([example.curve for example in examples], start)
            pairs = zip(examples, found, strict=True)
            examples = [e.with_labels(kind, kind.of(regions)) for e, regions in pairs]
    synthetic = synthetic_examples(_PHRASES, seed)
    real_s, invented_s = (
        sum(e.voiced_s * e.weight for e in group) for group in (examples, synthetic)
    )
    weight = _SYNTHETIC_SHARE / (1 - _SYNTHETIC_SHARE) * real_s / invented_s
    return examples + [replace(example, weight=weight) for example in synthetic]
