from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from ava_torch import Note
from ava_torch.demo.footage import SAMPLE_RATE
from ava_torch.ensemble import align_score, warp
from ava_torch.ensemble.align import ScoreMismatch
from ava_torch.synthesis import harmonic_tone


def moved(parts, semitones):
    return [[replace(n, pitch_midi=n.pitch_midi + semitones) for n in part] for part in parts]


@pytest.mark.parametrize("shift", [0, 1])
def test_finds_the_onsets_and_the_tuning(duet, played, written, shift):
    alignment = align_score(duet, SAMPLE_RATE, moved(written, shift))
    assert alignment.tuning_st == pytest.approx(0.3 - shift, abs=0.05)
    for part, player in zip(alignment.parts, played, strict=True):
        for ours, true in zip(part, player.notes, strict=True):
            assert (ours.start_s, ours.end_s) == pytest.approx((true.start_s, true.end_s), abs=0.06)
            assert ours.pitch_midi == pytest.approx(true.pitch_midi, abs=0.05)


def test_the_accompaniment_need_not_be_written(duet, played, written):
    (solo,) = align_score(duet, SAMPLE_RATE, written[:1]).parts
    assert [n.start_s for n in solo] == pytest.approx(
        [n.start_s for n in played[0].notes], abs=0.06
    )


def test_an_operatic_vibrato_is_still_its_note():
    keys = torch.tensor([60, 64, 67, 62, 65, 69])
    times_s = torch.arange(1200) * 0.005
    pitch_midi = keys.repeat_interleave(200) + 0.8 * torch.sin(2 * torch.pi * 4.5 * times_s)
    sound = harmonic_tone(pitch_midi, torch.full((1200,), 0.1), 0.005, SAMPLE_RATE)
    notes = [Note(n, n + 1, key) for n, key in enumerate(keys.tolist())]
    (part,) = align_score(sound, SAMPLE_RATE, [notes]).parts
    assert [note.start_s for note in part] == pytest.approx(range(6), abs=0.2)


def test_names_a_transposition(duet, written):
    with pytest.raises(ScoreMismatch, match="3 semitones lower"):
        align_score(duet, SAMPLE_RATE, moved(written, 3))


def test_refuses_what_is_not_a_performance_of_the_score(duet, written):
    noise = torch.randn(len(duet), generator=torch.Generator().manual_seed(0))
    for recording in (duet.flip(0), duet[: len(duet) // 2], noise):
        with pytest.raises(ScoreMismatch, match="of the notes are heard"):
            align_score(recording, SAMPLE_RATE, written)
    for recording in (duet * 0, duet[20000:20010]):
        with pytest.raises(ScoreMismatch, match="silent or too short"):
            align_score(recording, SAMPLE_RATE, written)


def test_a_long_path_is_the_exact_one_from_small_matrices(monkeypatch):
    rng = np.random.default_rng(0)
    chords = rng.normal(size=(60, 12))
    chords /= np.linalg.norm(chords, axis=1, keepdims=True)
    a, b = np.repeat(chords, 12, 0), np.repeat(chords, rng.integers(6, 24, 60), 0)
    exact, sides = warp._exact_path, []
    monkeypatch.setattr(
        warp, "_exact_path", lambda x, y: sides.append(max(len(x), len(y))) or exact(x, y)
    )
    path = warp.warping_path(a, b, max_frames=100)
    assert max(sides) <= 100
    assert np.array_equal(a[path[:, 0]], b[path[:, 1]])


@given(st.integers(1, 150), st.integers(1, 150), st.integers(0, 99))
def test_any_path_runs_from_corner_to_corner_without_a_gap(rows, columns, seed):
    rng = np.random.default_rng(seed)
    path = warp.warping_path(rng.random((rows, 3)), rng.random((columns, 3)), max_frames=24)
    assert path[[0, -1]].tolist() == [[0, 0], [rows - 1, columns - 1]]
    assert set(map(tuple, np.diff(path, axis=0))) <= {(0, 1), (1, 0), (1, 1)}
