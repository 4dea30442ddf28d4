"""From a hand's known path to vibratos, without any pictures."""

from pathlib import Path

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from sklearn.svm import SVC

from ava_torch.core.curve import PitchCurve
from ava_torch.core.span import Span
from ava_torch.io.audio.excerpts import excerpts
from ava_torch.video.detect import by_autocorrelation, by_svm, find_vibratos, judge_notes
from ava_torch.video.extent import scale_motion
from ava_torch.video.frames import Video
from ava_torch.video.hand import HandTrack
from ava_torch.video.motion import fine_motion
from ava_torch.video.svm import HandSvm, shipped_svm, svm_features
from ava_torch.video.timing import capture_times, find_cuts

TIMES_S = np.arange(180) / 30


def motion_of(along, angle=0.5):
    """A hand that moves ``along`` a neck, on a swaying body."""
    path = along * np.exp(1j * angle) + 0.3 * np.sin(1.9 * TIMES_S) + 0.2j * np.sin(2.6 * TIMES_S)
    noise = np.random.default_rng(0).normal(0, 0.001, (180, 2)) @ [1, 1j]
    steps = np.diff(path, prepend=path[0]) + noise
    video = Video(Path(), 320, 240, 30, 1, False)
    boxes, seen = np.ones((180, 4)), np.ones(180, dtype=bool)
    return fine_motion(HandTrack(video, TIMES_S, boxes, np.c_[steps.real, steps.imag], seen))


def shake(rate_hz, start_s, end_s, times_s=TIMES_S):
    on = (start_s <= times_s) & (times_s < end_s)
    return 0.05 * np.sin(2 * np.pi * rate_hz * (times_s - start_s)) * on


@pytest.mark.parametrize("svm", [False, True])
@given(data=st.data(), angle=st.floats(0, 6.3))
def test_finds_a_vibrato_in_any_direction(svm, data, angle):
    rate_hz = data.draw(st.floats(5 if svm else 3.5, 8))  # the SVM has seen few slow ones
    judge = by_svm(shipped_svm()) if svm else by_autocorrelation
    (found,) = find_vibratos(motion_of(shake(rate_hz, 2, 4), angle), judge)
    assert (found.start_s, found.end_s) == pytest.approx((2, 4), abs=0.2)
    assert found.rate_hz == pytest.approx(rate_hz, abs=0.2)
    assert found.extent_st is None


def test_sway_shifts_and_slow_rocking_are_no_vibrato():
    for along in (0 * TIMES_S, np.tanh(20 * np.sin(3 * TIMES_S)), shake(2, 0, 6)):
        assert find_vibratos(motion_of(along)) == []


def test_an_unbroken_shake_is_split_where_its_rate_steps():
    found = find_vibratos(motion_of(shake(4, 0.5, 3) + shake(6.5, 3, 5.5)))
    assert [vibrato.rate_hz for vibrato in found] == pytest.approx([4, 6.5], abs=0.15)
    assert found[0].end_s <= found[1].start_s == pytest.approx(3, abs=0.25)


def test_notes_are_judged_one_by_one():
    notes = [Span(0, 1), Span(1, 2), Span(2, 3), Span(3, 3.1), Span(3.1, 9)]
    found = judge_notes(motion_of(shake(6, 1, 3)), notes)
    edges_s = [(vibrato.start_s, vibrato.end_s) for vibrato in found]
    assert np.array(edges_s) == pytest.approx(np.array([(1, 2), (2, 3)]), abs=0.1)


@given(extent_st=st.floats(0.1, 0.8), lag_s=st.floats(-0.03, 0.03), sign=st.sampled_from([-1, 1]))
def test_scaling_recovers_the_extent_from_a_disturbed_pitch(extent_st, lag_s, sign):
    times_s = np.arange(1200) / 200
    beating = 0.5 * extent_st * np.sin(2 * np.pi * 13.3 * times_s)
    wobble = sign * extent_st / 0.05 * shake(5.5, 1, 5, times_s - lag_s)
    pitch_midi = torch.from_numpy(60 + 0.2 * times_s + wobble + beating)
    curve = PitchCurve.from_midi(pitch_midi, torch.ones(1200, dtype=torch.bool), 1 / 200)
    fit = scale_motion(motion_of(shake(5.5, 1, 5)), curve, Span(1.2, 4.8))
    assert fit.extent_st == pytest.approx(extent_st, rel=0.06)
    assert (fit.lag_s - lag_s + 1 / 22) % (1 / 11) - 1 / 22 == pytest.approx(0, abs=0.006)


def test_the_eight_features_of_a_sinusoid():
    wave = np.sin(2 * np.pi * 5 * np.arange(240) / 120 + 0.3)
    (features,) = svm_features(np.array([[wave, 0.5 * wave]]))
    # Ten crossings a second in 30 frames; a line of half the amplitude; one peak, at lag 6.
    expected = [1 / 3] * 4 + [np.log(0.1 + 0.5), np.log(0.1 + 0.25), 1, 1]
    assert features == pytest.approx(expected, abs=0.025)


def test_the_stored_machine_decides_as_scikit_learn_does():
    x = np.random.default_rng(0).normal(size=(80, 8))
    model = SVC(gamma=0.2).fit((x - 1) / 2, x[:, 0] * x[:, 1] > 0)
    ours = HandSvm(1, 2, model.support_vectors_, model.dual_coef_[0], 0.2, model.intercept_[0])
    assert ours.margin(x) == pytest.approx(model.decision_function((x - 1) / 2))


@pytest.mark.parametrize(("taken_hz", "stored_hz"), [(30, 24), (30, 25), (24, 30), (24, 24)])
def test_dropped_and_repeated_pictures_get_their_true_times(taken_hz, stored_hz):
    stamps_s = np.arange(3, 150) / stored_hz
    true_s = np.floor(stamps_s * taken_hz + 1e-6) / taken_hz
    flow = np.zeros((146, 40, 2))
    flow[:, :30, 0] = np.diff(60 * np.sin(true_s))[:, None]  # a bow
    flow[:, 30:, 1] = np.diff(2 * np.sin(2 * np.pi * 6 * true_s))[:, None]  # a hand, in step
    error_s = capture_times(stamps_s[1:], flow, stored_hz) - true_s[1:]
    assert np.ptp(error_s[12:-12]) < 1e-6


def test_a_cut_is_not_a_long_step():
    change = np.tile([5.0, 5, 5, 9], 10)
    change[21] = 30
    assert np.flatnonzero(find_cuts(change)).tolist() == [21]


@given(st.integers(1, 40), st.lists(st.tuples(st.integers(0, 120), st.integers(1, 50))))
def test_excerpts_do_not_depend_on_the_blocks(size, ranges):
    samples, wanted = torch.arange(100.0), sorted((start, start + n) for start, n in ranges)
    found = [piece.tolist() for piece in excerpts(samples.split(size), wanted)]
    assert found == [samples[start:stop].tolist() for start, stop in wanted if start < 100]
