import pytest
import torch

from ava_torch.pitch.spectrogram import pitch_spectrogram


@pytest.mark.parametrize("sample_rate", [8000, 44100])
def test_a_sinusoid_shows_at_its_pitch_its_level_and_its_time(sample_rate, device):
    times_s = torch.arange(sample_rate, device=device) / sample_rate
    tone = 0.1 * torch.sin(2 * torch.pi * 440 * times_s) * (times_s < 0.5)
    pitches_midi = torch.arange(20, 120, 0.25)
    level_db = pitch_spectrogram(tone, sample_rate, torch.tensor([-1, 0.25, 0.75, 2]), pitches_midi)
    assert pitches_midi[int(level_db[:, 1].argmax())] == pytest.approx(69, abs=0.25)
    assert level_db[:, 1].max().item() == pytest.approx(-20, abs=0.5)
    assert level_db[:, [0, 2, 3]].max() < -100
