"""Two classifiers that try to tell real notes from made ones. An accuracy of 0.5 is chance.

The forest is given a description of each note. The other is given the raw curve, through random
convolutions (Dempster, Petitjean and Webb, 2020), so that it can find what nobody thought to
describe. Both are tested on stretches of ten seconds that they were not trained on.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from scipy.ndimage import gaussian_filter1d
from scipy.stats import skew
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GroupKFold, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from torch.nn.functional import conv1d

from ava_torch import PitchCurve
from ava_torch.core.span import Span

SHORTEST_S = 0.2
HOP_S = 0.005
_EDGES_S = (0.015, 0.04, 0.07, 0.1)
_FOLD_S = 10.0
_KERNELS, _DILATIONS = 48, (1, 2, 4, 8)


class Sample(NamedTuple):
    """One note's pitch in semitones and level in decibels, each about its own median."""

    fold: tuple[str, int]
    pitch_st: np.ndarray
    level_db: np.ndarray | None


def samples(curve: PitchCurve, notes: Sequence[Span], name: str = "") -> list[Sample]:
    """Of the notes that are long enough."""
    times_s, voiced = curve.times_s.numpy(), curve.voiced.numpy()
    pitch_midi = curve.midi.double().numpy()
    found = []
    for note in (note for note in notes if note.end_s - note.start_s >= SHORTEST_S):
        own = (times_s >= note.start_s - 1e-4) & (times_s < note.end_s - 1e-4)
        pitched = own & voiced if (own & voiced).any() else own
        at_s = np.arange(note.start_s + HOP_S / 2, note.end_s, HOP_S)
        pitch, level = np.interp(at_s, times_s[pitched], pitch_midi[pitched]), None
        if curve.energy is not None:
            level = np.interp(at_s, times_s[own], 20 * np.log10(curve.energy.numpy()[own] + 1e-6))
            level -= np.median(level)
        found.append(Sample((name, int(note.start_s // _FOLD_S)), pitch - np.median(pitch), level))
    return found


def description(values: np.ndarray) -> dict[str, float]:
    """How a note's pitch, or its level, moves."""
    middle = values[round(0.04 / HOP_S) : -round(0.04 / HOP_S)]
    slow, unhurried = (gaussian_filter1d(middle, s / HOP_S, mode="reflect") for s in (0.06, 0.013))
    swing = unhurried - slow
    early, late = (half.std() + 1e-4 for half in np.array_split(swing, 2))
    steps = [round(edge_s / HOP_S) for edge_s in _EDGES_S]
    return {
        "slow": slow.std(),
        "vibrato rate": swing.std(),
        "fast": (middle - unhurried).std(),
        "fast at the edges": (values - gaussian_filter1d(values, 0.013 / HOP_S)).std(),
        "drift": np.polyfit(np.linspace(0, 1, len(middle)), middle, 1)[0],
        "growth": np.log(late / early),
        "skew": skew(swing) if swing.std() > 1e-6 else 0.0,
        **{f"{s:g} s in": values[step] for s, step in zip(_EDGES_S, steps, strict=True)},
        **{f"{s:g} s left": values[-1 - step] for s, step in zip(_EDGES_S, steps, strict=True)},
    }


def convolved(values: np.ndarray) -> np.ndarray:
    """For each random kernel, its largest response and how often it is over a threshold."""
    generator = torch.Generator().manual_seed(0)
    curve, features = torch.from_numpy(values).float()[None, None], []
    for dilation in _DILATIONS:
        kernels = torch.randn(_KERNELS, 1, 9, generator=generator)
        kernels -= kernels.mean(-1, keepdim=True)
        thresholds = 10 ** (2.5 * torch.rand(_KERNELS, 1, generator=generator) - 2.5)
        response = conv1d(curve, kernels, dilation=dilation, padding=2 * dilation)[0]
        features += [(response.amax(-1) / 0.02).asinh(), (response > thresholds).float().mean(-1)]
    return torch.cat(features).numpy()


def accuracy(
    real: Sequence[Sample],
    made: Sequence[Sample],
    *,
    raw: bool = False,
    pitch: bool = True,
    loudness: bool = False,
) -> float:
    """The balanced accuracy of the forest or, if ``raw``, of the classifier of raw curves."""

    def features(sample: Sample) -> np.ndarray:
        curves = [sample.pitch_st] if pitch else []
        if loudness:
            curves.append(sample.level_db / 10)
        return np.concatenate([convolved(c) if raw else [*description(c).values()] for c in curves])

    if raw:
        model = make_pipeline(StandardScaler(), LogisticRegression(C=0.03, max_iter=500))
    else:
        model = RandomForestClassifier(100, min_samples_leaf=2, random_state=0)
    everything = [*real, *made]
    is_made = np.arange(len(everything)) >= len(real)
    folds = [repr(sample.fold) for sample in everything]
    splits = GroupKFold(min(5, len(set(folds))))
    table = np.array([features(sample) for sample in everything])
    said_made = cross_val_predict(model, table, is_made, groups=folds, cv=splits)
    return float(said_made[is_made].mean() + 1 - said_made[~is_made].mean()) / 2
