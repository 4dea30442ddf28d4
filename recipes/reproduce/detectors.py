"""The FDM against three Fourier detectors (thesis 3.3): ``python -m recipes.reproduce.detectors``.

As in the thesis, each window is decided alone, and runs under a quarter second are dropped.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import torch

from ava_torch.core.curve import PitchCurve
from ava_torch.core.masks import runs_of
from ava_torch.core.records import Vibrato
from ava_torch.core.segments import Bucket
from ava_torch.core.settings import TreeRanges
from ava_torch.core.timeline import Timeline
from ava_torch.evaluation import Evaluation, ParameterAccuracy, evaluate, parameter_accuracy
from ava_torch.ops import Oscillation
from ava_torch.vibrato.detect import MIN_VIBRATO_S, WINDOW_S, decision_tree, oscillations
from recipes.datasets import Labelled, half_cycles, moon
from recipes.evaluate.methods import marked_vibratos
from recipes.reproduce.baselines import (
    Array,
    coler_roebel,
    herrera_bonada,
    step_of,
    ventura_sousa_ferreira,
)
from recipes.scoring import pool, print_table, tracked_excerpts
from recipes.train import bayes

_RATES_HZ = (4.0, 9.0)
_PAPER_THRESHOLD = 0.25
_LONG_WINDOW_S = 0.5


class Windows(NamedTuple):
    """A detector's decision on each window, and what it measured there."""

    vibrato: Array
    rate_hz: Array | None = None
    extent_st: Array | None = None


Method = Callable[[Labelled], Windows]


def events_of(curve: PitchCurve, windows: Windows) -> list[Vibrato]:
    """Runs of voiced vibrato windows, with the means of their measures."""
    step_s = step_of(curve) * curve.hop_s
    runs = runs_of(torch.from_numpy(windows.vibrato) & curve.voiced[:: step_of(curve)])
    return [
        Vibrato(
            curve.start_s + (start - 0.5) * step_s,
            curve.start_s + (stop - 0.5) * step_s,
            rate_hz=None if windows.rate_hz is None else windows.rate_hz[start:stop].mean(),
            extent_st=None if windows.extent_st is None else windows.extent_st[start:stop].mean(),
        )
        for start, stop in zip(runs.start.tolist(), runs.stop.tolist(), strict=True)
        if (stop - start) * step_s > MIN_VIBRATO_S
    ]


def _by_rate(
    estimate: Callable[[PitchCurve, float], Array], window_s: float, recording: Labelled
) -> Windows:
    rate_hz = estimate(recording.curve, window_s)
    return Windows((rate_hz >= _RATES_HZ[0]) & (rate_hz <= _RATES_HZ[1]), rate_hz)


@cache
def _modes(curve: PitchCurve) -> Oscillation:
    """Of the whole curve as one row, so that the windows are those of the baselines."""
    timeline = replace(Timeline.join([curve]), pitch_midi=curve.midi)
    row = Bucket(torch.tensor([0]), torch.arange(curve.frames)[None], torch.tensor([curve.frames]))
    return oscillations(timeline, row)


def _by_fdm(decide: Callable[[Oscillation], torch.Tensor], recording: Labelled) -> Windows:
    modes = _modes(recording.curve)
    vibrato = decide(modes)[0] > 0.5
    return Windows(vibrato.numpy(), modes.rate_hz[0].numpy(), modes.extent_st[0].numpy())


def _by_tree(floor_st: float) -> Method:
    return partial(_by_fdm, decision_tree(TreeRanges(_RATES_HZ, (floor_st, np.inf))))


def _by_correlation(recordings: Sequence[Labelled]) -> Method:
    """Each half of the recordings gets the threshold that does best on the other half."""
    scores = {r.name: coler_roebel(r.curve, WINDOW_S) for r in recordings}
    candidates = np.quantile(np.concatenate(list(scores.values())), np.linspace(0.05, 0.95, 19))

    def f_measure(half: Sequence[Labelled], threshold: float) -> float:
        found = (events_of(r.curve, Windows(scores[r.name] > threshold)) for r in half)
        return pool(zip((r.vibratos for r in half), found, strict=True)).frames.f_measure

    thresholds = {}
    for fold in range(2):
        best = max(candidates, key=partial(f_measure, recordings[1 - fold :: 2]))
        thresholds |= {r.name: best for r in recordings[fold::2]}
    return lambda recording: Windows(scores[recording.name] > thresholds[recording.name])


def _evaluate(method: Method, recordings: Sequence[Labelled]) -> Evaluation:
    found = (evaluate(r.vibratos or (), events_of(r.curve, method(r))) for r in recordings)
    return sum(found, Evaluation())


def _cells(evaluation: Evaluation) -> tuple[float, ...]:
    frames = evaluation.frames
    return frames.precision, frames.recall, frames.f_measure, evaluation.notes.f_measure


def main() -> None:
    performances, audio = moon(), tracked_excerpts()
    rules = {
        r.name: bayes.fit([other for other in performances if other is not r]) for r in performances
    }
    methods: dict[str, Method] = {
        "Herrera–Bonada": partial(_by_rate, herrera_bonada, WINDOW_S),
        "Ventura–Sousa–Ferreira": partial(_by_rate, ventura_sousa_ferreira, WINDOW_S),
        "FDM, tree": _by_tree(0.1),
        "FDM, tree from 0.02 st": _by_tree(0.02),
        "Herrera–Bonada, 0.5 s": partial(_by_rate, herrera_bonada, _LONG_WINDOW_S),
        "Ventura–Sousa–Ferreira, 0.5 s": partial(_by_rate, ventura_sousa_ferreira, _LONG_WINDOW_S),
    }
    on_audio = methods | {"von Coler–Röbel": _by_correlation(audio)}
    methods["FDM, Bayes"] = lambda r: _by_fdm(replace(rules[r.name], threshold=_PAPER_THRESHOLD), r)

    header = ("Precision", "Recall", "Frame F", "Note F")
    on_moon = {name: _evaluate(method, performances) for name, method in methods.items()}
    print_table(("Moon", *header), ((name, *_cells(e)) for name, e in on_moon.items()))
    print_table(
        ("Excerpts from audio", *header),
        ((name, *_cells(_evaluate(method, audio))) for name, method in on_audio.items()),
    )
    print_table(
        ("Moon", *(name.replace("_", " ").capitalize() for name in Evaluation().errors.rates)),
        ((name, *e.errors.rates.values()) for name, e in on_moon.items()),
    )

    passages, by_name, rows = half_cycles(), {r.performer: r for r in performances}, []
    for name, method in methods.items():
        accuracy = ParameterAccuracy()
        for passage in passages:
            found = events_of(passage.curve, method(by_name[passage.performer]))
            accuracy += parameter_accuracy(marked_vibratos(passage), found)
        rows.append((name, len(accuracy.rates), accuracy.rate or "", accuracy.extent or ""))
    print_table(("Marked passages", "Matched", "Rate accuracy", "Extent accuracy"), rows)


if __name__ == "__main__":
    main()
