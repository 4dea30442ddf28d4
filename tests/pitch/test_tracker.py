from itertools import pairwise

import mir_eval
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from ava_torch import AvaError, track_pitch
from ava_torch.pitch import track_many, track_stream
from recipes.evaluate.pitch import depth_kept, references
from recipes.peers import our_pitch


def tone(f0_hz, sample_rate, harmonics=(1, 0.5, 0.3, 0.2)):
    """A tone that follows ``f0_hz``, which has one value for each sample."""
    phase = 2 * np.pi * np.cumsum(f0_hz) / sample_rate
    partials = enumerate(harmonics, 1)
    audible = (a * np.sin(k * phase) for k, a in partials if k * max(f0_hz) < 0.45 * sample_rate)
    return torch.tensor(0.3 * sum(audible), dtype=torch.float32)


def steady(f0_hz, seconds=0.5, sample_rate=22050, **options):
    return tone(np.full(int(seconds * sample_rate), f0_hz), sample_rate, **options)


def cents_off(curve, f0_hz):
    return (
        (1200 * torch.log2(curve.f0_hz[12:-12].cpu() / torch.as_tensor(f0_hz))).abs().max().item()
    )


@given(st.floats(np.log(40), np.log(4000)), st.sampled_from([11025, 16000, 44100, 48000, 96000]))
def test_any_pitch_in_range_is_found_within_two_cents(log_hz, sample_rate):
    curve = track_pitch(steady(np.exp(log_hz), sample_rate=sample_rate), sample_rate)
    assert cents_off(curve, np.exp(log_hz)) < 2
    assert curve.hop_s == pytest.approx(0.0058, rel=0.01)


@pytest.mark.parametrize("f0_hz", [110, 440, 1760])
@pytest.mark.parametrize("extent_st", [0.15, 0.7])
def test_the_depth_of_a_vibrato_is_kept(f0_hz, extent_st):
    assert 0.97 < depth_kept(our_pitch, f0_hz, extent_st) < 1.03


def test_frames_are_centred_on_their_times(device):
    def glide(time_s):
        return 200 * 2**time_s

    curve = track_pitch(tone(glide(np.arange(44100) / 44100), 44100).to(device), 44100)
    # At this speed, a millisecond is 1.2 cents.
    assert cents_off(curve, glide(curve.times_s[12:-12])) < 1


@pytest.mark.parametrize("harmonics", [(0, 1, 0.8, 0.6), (0.2, 1, 0.15, 0.3)])
def test_a_weak_fundamental_is_still_the_pitch(harmonics):
    assert cents_off(track_pitch(steady(220, harmonics=harmonics), 22050), 220) < 2


def test_energy_is_the_rms_whatever_the_level_or_offset():
    for gain in (1, 1e-4):
        curve = track_pitch(gain * (steady(440, harmonics=[1]) + 0.4), 22050)
        assert curve.energy[12:-12].numpy() == pytest.approx(gain * 0.3 / 2**0.5, rel=0.01)
        assert cents_off(curve, 440) < 1


def test_a_rest_is_unvoiced_and_a_leap_has_no_pitches_between():
    curve = track_pitch(
        torch.cat([steady(220), steady(330), torch.zeros(11025), steady(440)]), 22050
    )
    assert not curve.voiced[(curve.times_s > 1.04) & (curve.times_s < 1.46)].any()
    assert ((curve.f0_hz > 235) & (curve.f0_hz < 310)).sum() <= 2


@pytest.mark.parametrize("samples", [0, 1, 300, 44100])
def test_silence_and_noise_have_no_pitch(samples):
    noise = torch.randn(samples, generator=torch.Generator().manual_seed(0))
    for waveform in (torch.zeros(samples), torch.ones(samples), noise):
        curve = track_pitch(waveform, 44100)
        assert curve.frames == -(-samples // 256)
        assert not curve.voiced.any()


def test_batches_give_what_each_waveform_gives_alone():
    waveforms = [steady(f0_hz, seconds) for f0_hz, seconds in ((90, 0.31), (500, 0.7), (220, 0.5))]
    for batched, waveform in zip(track_many(waveforms, 22050), waveforms, strict=True):
        torch.testing.assert_close(batched.f0_hz, track_pitch(waveform, 22050).f0_hz)
    stacked = track_pitch(torch.stack([waveforms[2], steady(330)]), 22050)
    torch.testing.assert_close(stacked.f0_hz[0], batched.f0_hz)


def test_long_audio_has_no_seams_however_it_is_cut():
    def wavering(time_s):
        return 300 + 8 * np.sin(2 * np.pi * 5 * time_s)

    waveform = tone(wavering(np.arange(100 * 8000) / 8000), 8000)
    whole = track_pitch(waveform, 8000)
    assert cents_off(whole, wavering(whole.times_s[12:-12].numpy())) < 2
    blocks = (waveform[a:b] for a, b in pairwise([0, 5, 390_000, 390_001, len(waveform)]))
    torch.testing.assert_close(track_stream(blocks, 8000).f0_hz, whole.f0_hz)


def test_arrays_of_integers_and_float64_are_taken():
    samples = steady(440).numpy()
    assert cents_off(track_pitch((samples * 2**15).astype(np.int16), 22050), 440) < 1
    assert track_pitch(samples.astype(np.float64), 22050).f0_hz.dtype == torch.float64


@pytest.mark.parametrize(
    ("waveform", "options", "message"),
    [
        (torch.full((999,), torch.nan), {}, "NaN"),
        (torch.zeros(999, 2), {}, "time last"),
        (torch.zeros(999), {"fmin_hz": 500, "fmax_hz": 100}, "pitch range"),
    ],
)
def test_bad_input_is_explained(waveform, options, message):
    with pytest.raises(AvaError, match=message):
        track_pitch(waveform, 22050, **options)


@pytest.mark.usefixtures("data")
def test_real_instruments_and_a_voice_agree_with_their_labels():
    for reference in references():
        track = our_pitch(reference.samples, reference.sample_rate)
        scores = mir_eval.melody.evaluate(*reference.truth, *track)
        assert scores["Raw Pitch Accuracy"] > 0.97, reference.name


@pytest.mark.parametrize(("sample_rate", "fmin_hz"), [(8000, 40), (44100, 180), (96000, 75)])
def test_the_compiled_loops_agree_with_the_tensor_code(sample_rate, fmin_hz, monkeypatch):
    times_s = torch.arange(sample_rate + 17) / sample_rate
    phase = (2 * torch.pi / sample_rate * (300 + 100 * times_s + 8 * (40 * times_s).sin())).cumsum(
        0
    )
    sounds = torch.stack((phase.sin() + (2 * phase).sin(), (1.5 * phase).sin().pow(3)))
    compiled = track_pitch(sounds, sample_rate, fmin_hz=fmin_hz)
    for module in ("signal", "candidates", "refine"):
        monkeypatch.setattr(f"ava_torch.pitch.{module}.suits_kernel", lambda *_: False)
    plain = track_pitch(sounds, sample_rate, fmin_hz=fmin_hz)
    torch.testing.assert_close(compiled.energy, plain.energy)
    assert compiled.voiced[:, 8:-8].all()
    torch.testing.assert_close(compiled.midi[:, 8:-8], plain.midi[:, 8:-8], atol=0.005, rtol=0)
