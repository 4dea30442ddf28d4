import pytest
import torch

from ava_torch import PitchCurve, analyze, track_pitch
from ava_torch.io.analysis import read_analysis, write_analysis
from ava_torch.pitch import track_many, track_stream
from ava_torch.pitch.melody.harmonics import follow_harmonics
from ava_torch.pitch.melody.spectra import FRAME, RATE_HZ
from ava_torch.synthesis import synthesize
from recipes.evaluate.melody import karaoke, melody_scores

RATE = 16000


def played(key, duration_s=2.0, extent_st=0.4, rate_hz=6.0):
    times_s = 0.005 * torch.arange(round(duration_s / 0.005))
    midi = key + extent_st * torch.sin(2 * torch.pi * rate_hz * times_s)
    return synthesize(PitchCurve.from_midi(midi, times_s >= 0, 0.005), RATE)


def in_noise(sound):
    return sound + 0.05 * torch.randn(len(sound), generator=torch.Generator().manual_seed(0))


@pytest.mark.parametrize("key", [31, 43, 57, 69, 84, 100])
def test_the_network_keeps_a_vibratos_depth_over_the_range(key):
    found = analyze(played(key), sample_rate=RATE, tracker="melody")
    (note,), (vibrato,) = found.notes, found.vibratos
    assert note.pitch_midi == pytest.approx(key, abs=0.05)
    assert (vibrato.extent_st, vibrato.rate_hz) == pytest.approx((0.4, 6), rel=0.08)


@pytest.mark.parametrize("compiled", [True, False])
def test_each_harmonics_power_and_distance_from_the_curve(compiled, monkeypatch):
    monkeypatch.setattr("ava_torch.pitch.melody.harmonics.suits_kernel", lambda *_: compiled)
    angle = 2 * torch.pi * 440 * torch.arange(64 * FRAME, dtype=torch.float64) / RATE_HZ
    amplitudes = torch.tensor([1, 0.5, 0.2], dtype=torch.float64)
    sound = amplitudes @ torch.sin(torch.arange(1, 4)[:, None] * angle + 1)
    found = follow_harmonics(sound[None], sound.new_full((1, 64), 68.98), 3)
    power, error_st = (field[0, -1, :, 32] for field in (found.power, found.error_st))
    torch.testing.assert_close(power, amplitudes.square() / 2, rtol=0.03, atol=0)
    assert error_st.tolist() == pytest.approx([0.02] * 3, abs=0.002)


def test_each_clip_of_a_batch_gets_its_own_tracker_and_its_own_curve(device):
    clips = [x.to(device) for x in (played(60), in_noise(played(67, 1.3)), in_noise(played(55)))]
    together = track_many(clips, RATE, tracker="auto")
    assert [curve.confidence is not None for curve in together] == [False, True, True]
    for clip, curve in zip(clips, together, strict=True):
        alone = track_pitch(clip, RATE, tracker="auto")
        assert ((curve.midi - alone.midi).abs() < 0.02).float().mean() > 0.97


def test_a_stream_changes_tracker_where_the_noise_starts():
    sound = played(64, 60.0)
    sound[48 * RATE :] = in_noise(sound[48 * RATE :])
    curve = track_stream(sound.split(50000), RATE, tracker="auto")
    truth = 64 + 0.4 * torch.sin(2 * torch.pi * 6 * curve.times_s)
    assert ((curve.midi - truth).abs() < 0.15)[curve.voiced].sum() > 0.98 * curve.frames
    assert analyze(sound, sample_rate=RATE).tracker == "pyin+melody"


def test_what_the_tracker_says_is_stored(tmp_path):
    found = analyze(
        torch.cat((in_noise(played(64)), in_noise(torch.zeros(4 * RATE)) * 3)), sample_rate=RATE
    )
    write_analysis(path := tmp_path / "a.ava.json", found)
    stored = read_analysis(path)
    assert found.warnings
    assert (stored.tracker, stored.warnings) == ("melody", found.warnings)
    torch.testing.assert_close(stored.pitch.confidence, found.pitch.confidence)


def test_singers_who_were_not_trained_on_against_peoples_labels(data):
    clips = list(karaoke("dev"))[:6]
    pitch, overall = map(
        float, melody_scores(clips, lambda x: analyze(x, sample_rate=RATE)).split("/")
    )
    assert min(pitch, overall) > 0.7


def test_the_erhus_low_notes_keep_their_octave(data):
    curve = analyze(data / "erhu/二胡.mp3").pitch
    assert curve.midi[(curve.times_s - 7.9).abs() < 0.05].median() == pytest.approx(59, abs=1)


def test_a_real_pianos_bass_is_not_the_violin(data):
    found = analyze(data / "mixes/violin_piano/MatthewEntwistle_TheFlaxenField_p0_v0.mp3")
    assert min(note.pitch_midi for note in found.notes) > 55


def test_the_one_mixed_clip_of_a_batch_is_tracked_as_if_alone():
    times_s = torch.arange(48000) / 16000
    phase = 2 * torch.pi * 440 * times_s + 2 * torch.sin(35 * times_s)
    clean = sum(torch.sin(k * phase) / k for k in range(1, 7))
    noisy = clean[:30000] + 0.5 * torch.randn(30000, generator=torch.Generator().manual_seed(0))
    (alone,) = track_many([noisy], 16000, tracker="auto")
    batched, other = track_many([noisy, clean], 16000, tracker="auto")
    assert (batched.confidence is None, other.confidence is None) == (False, True)
    torch.testing.assert_close(batched.f0_hz, alone.f0_hz, rtol=2e-4, atol=0)
    torch.testing.assert_close(batched.energy, alone.energy, rtol=1e-2, atol=1e-4)
