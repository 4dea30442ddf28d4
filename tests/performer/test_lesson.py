from dataclasses import replace

import numpy as np
import pytest
import torch

from ava_torch import Span
from ava_torch.performer import motion, read_lesson
from ava_torch.performer.context import context_of
from ava_torch.performer.decisions import NAMES, PITCH_BANDS
from ava_torch.score import Marking
from ava_torch.synthesis.controls import PlayedNote
from tests.transfer.test_recording import performance

TIMES_S = torch.arange(1200) * 0.005


def with_added(analysis, added_st):
    curve = replace(analysis.pitch, f0_hz=analysis.pitch.f0_hz * 2 ** (added_st / 12))
    return read_lesson(replace(analysis, pitch=curve))


@pytest.fixture(scope="module")
def plain():
    return performance(shaken=(), slid=())


def test_a_lesson_has_what_was_played():
    decided = read_lesson(performance()).decided
    assert decided["vibrato"].tolist() == [1, 0, 1, 0, 1, 0]
    assert decided["slide"].tolist() == [0, 1, 0, 1, 0, 0]
    assert decided["next_slide"].tolist() == [1, 0, 1, 0, 0, 0]
    assert decided["rate_hz"][::2].numpy() == pytest.approx(5, rel=0.03)
    assert decided["delay_s"][::2].numpy() == pytest.approx(0.3, abs=0.02)


def test_fine_motion_is_measured_in_its_own_terms(plain):
    is_third = (TIMES_S >= 2) & (TIMES_S < 3)
    added_st = 0.2 * (TIMES_S - 2.5) + 0.05 * torch.sin(2 * torch.pi * 12 * TIMES_S)
    decided = with_added(plain, added_st * is_third).decided
    assert decided["tilt_st"][2] == pytest.approx(0.1, abs=0.015)
    bands_st = [float(decided[name][2]) for name in PITCH_BANDS]
    assert bands_st == pytest.approx([0, 0, 0, 0.05 / 2**0.5, 0, 0], abs=0.006)


def test_a_trackers_slips_are_not_learned(plain):
    slips_st = torch.zeros(1200)
    slips_st[300:302], slips_st[650:720] = 12, -12
    lesson = with_added(plain, slips_st)
    assert sum(lesson.decided[name][1] ** 2 for name in PITCH_BANDS) ** 0.5 < 0.02
    assert lesson.curves_st[1, 20:180].abs().max() < 1.1
    assert lesson.known[:, NAMES.index("tilt_st")].tolist() == [1, 1, 1, 0, 1, 1]


def test_new_noise_has_the_strength_that_is_asked_for():
    since_s, rng = motion.motion_times_s(2.0), np.random.default_rng(0)
    wanted = np.array([0.08, 0.05, 0.04, 0.02, 0.01, 0.005])
    bands = [
        motion.band_strengths(motion.band_shapes(since_s, rng) @ wanted, since_s) for _ in range(30)
    ]
    assert np.mean(bands, 0) == pytest.approx(wanted, rel=0.2)
    edges = [
        motion.roughness(motion.rough_shapes(since_s, rng) @ (0.1, 0.03), since_s)
        for _ in range(99)
    ]
    assert np.mean(np.square(edges), 0) ** 0.5 == pytest.approx([0.1, 0.03], rel=0.2)


def test_passages_can_be_held_back(plain):
    lesson = read_lesson(plain)
    part = lesson.within([Span(0.5, 2.5), Span(4.5, 9)])
    assert [round(note.pitch_midi) for note in part.notes] == [63, 65, 64]
    assert torch.equal(part.context.features, lesson.context.features[[1, 2, 5]])


@pytest.mark.parametrize(
    "change",
    [
        {"beat": 1.0},
        {"slurred": True},
        {"markings": frozenset({Marking.ACCENT})},
        {"legato": False},
    ],
)
def test_the_context_has_the_bar_the_phrase_and_the_markings_and_no_key(change):
    line = [PlayedNote(i / 2, i / 2 + 0.5, 60 + i, legato=i > 0) for i in range(5)]
    features = context_of(line).features
    higher = [replace(note, pitch_midi=note.pitch_midi + 7) for note in line]
    assert torch.equal(context_of(higher).features, features)
    line[2] = replace(line[2], **change)
    assert not torch.equal(context_of(line).features[2], features[2])
