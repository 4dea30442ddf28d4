import numpy as np
import pytest

from ava_torch.core.units import HOP_S
from recipes import datasets


@pytest.fixture(autouse=True)
def _root(data, monkeypatch):
    monkeypatch.setenv("AVA_DATA", str(data))


def test_the_labels_of_every_excerpt_lie_on_its_voiced_frames():
    excerpts = datasets.excerpts()
    assert len(excerpts) >= 43
    for excerpt in excerpts:
        assert (excerpt.curve.hop_s, excerpt.portamenti) == (HOP_S, None)
        assert excerpt.audio.stem == excerpt.name
        if excerpt.vibratos:
            assert (
                excerpt.curve.voiced[excerpt.curve.mask_of(excerpt.vibratos)].float().mean() > 0.7
            )


def test_the_marked_peaks_and_troughs_alternate_on_the_moon_curves():
    passages = datasets.half_cycles()
    assert len(passages) >= 4
    for passage in passages:
        times_s, pitch_midi = passage.curve.times_s, passage.curve.midi
        steps = [np.diff(np.interp(marks, times_s, pitch_midi)) for marks in passage.extrema_s]
        assert np.mean(np.concatenate([step[1:] * step[:-1] < 0 for step in steps])) > 0.9
