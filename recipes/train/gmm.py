"""Fit the ``gmm`` portamento method: ``python -m recipes.train.gmm``.

No set has both audio and portamento labels. So the energy's mixtures are fitted on the Excerpts and
the erhu recordings, with the slides that the three-state HMM finds in them as labels.
"""

from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from sklearn.mixture import GaussianMixture
from torch import Tensor

from ava_torch.analysis import analyze_curves, load_curve
from ava_torch.core.segments import Bucket, cover, map_runs
from ava_torch.core.settings import Settings
from ava_torch.core.timeline import Timeline
from ava_torch.portamento.detect import pitch_velocity
from ava_torch.portamento.gmm import NAME, GmmHmm, Mixtures, relative_energy_db
from recipes.datasets import Labelled, data_root, jingju, moon
from recipes.scoring import flattened, tracked_excerpts, write_fitted

COMPONENTS = 3
_MAX_POINTS = 20_000


class Frames(NamedTuple):
    """A feature at each voiced frame, and whether the frame lies in a portamento."""

    values: Tensor
    sliding: Tensor
    hop_s: float


def frames_of(recording: Labelled, feature: Callable[[Timeline, Bucket], Tensor]) -> Frames:
    flat = flattened(recording)
    values = map_runs(partial(feature, flat), flat.unbroken, torch.zeros_like(flat.pitch_midi))
    sliding = cover(flat.locate([recording.portamenti or ()]), flat.frames)
    return Frames(values[flat.voiced], sliding[flat.voiced], flat.hop_s)


def fit_mixtures(parts: Sequence[Frames], components: int) -> Mixtures:
    values = torch.cat([part.values for part in parts]).double().numpy()
    sliding = torch.cat([part.sliding for part in parts]).numpy()
    fitted = []
    for points in (values[~sliding], values[sliding]):
        points = points[:: 1 + len(points) // _MAX_POINTS, None]
        fitted.append(GaussianMixture(components, reg_covar=1e-2, random_state=0).fit(points))
    return Mixtures(
        weights=[gmm.weights_.round(6).tolist() for gmm in fitted],
        means=[gmm.means_.ravel().round(4).tolist() for gmm in fitted],
        deviations=[np.sqrt(gmm.covariances_).ravel().round(4).tolist() for gmm in fitted],
    )


def fit(parts: Sequence[Frames], components: int = COMPONENTS) -> GmmHmm:
    """The labels give the states, so the times in them are counted and not re-estimated."""
    visits = sum(int((part.sliding[1:] & ~part.sliding[:-1]).sum()) for part in parts)
    dwell_s = [
        round(sum(int((p.sliding == state).sum()) * p.hop_s for p in parts) / max(visits, 1), 4)
        for state in (False, True)
    ]
    return GmmHmm(dwell_s, fit_mixtures(parts, components))


def held_out(recordings: Sequence[Labelled]) -> dict[str, GmmHmm]:
    """For each performer, a model fitted on all the others."""
    parts = [(r.performer, frames_of(r, pitch_velocity)) for r in recordings]
    return {
        performer: fit([frames for other, frames in parts if other != performer])
        for performer in dict.fromkeys(r.performer for r in recordings)
    }


def _model_labelled_audio() -> list[Labelled]:
    folder = data_root() / "erhu"
    paths = sorted([*folder.rglob("*.wav"), *folder.rglob("*.mp3")])
    curves = [r.curve for r in tracked_excerpts()] + [load_curve(path) for path in paths]
    analyses = analyze_curves(curves, Settings(vibrato="tree", portamento="rules"))
    return [Labelled("", "", a.pitch, None, None, a.portamenti) for a in analyses]


def main() -> None:
    model = fit([frames_of(recording, pitch_velocity) for recording in moon() + jingju()])
    levels = [frames_of(recording, relative_energy_db) for recording in _model_labelled_audio()]
    write_fitted(NAME, asdict(replace(model, energy=fit_mixtures(levels, COMPONENTS))))


if __name__ == "__main__":
    main()
