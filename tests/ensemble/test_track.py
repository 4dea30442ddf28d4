import numpy as np
import pytest
import torch

from ava_torch.core.records import Note
from ava_torch.core.units import hz_to_midi
from ava_torch.demo.footage import SAMPLE_RATE
from ava_torch.ensemble import track_parts
from ava_torch.ensemble.guide import split_voices
from ava_torch.ensemble.masks import harmonic_masks
from ava_torch.ensemble.spectrum import Partials, find_partials, frames_of


def test_a_partial_has_its_exact_frequency_and_amplitude():
    tone = 0.3 * torch.sin(2 * torch.pi * 443.21 * torch.arange(8000) / 16000)
    partials = find_partials(frames_of(tone, 16000)[10:20], 16000)
    amplitude, index = partials.amplitude.max(-1, keepdim=True)
    assert partials.pitch_midi.gather(1, index).numpy() == pytest.approx(69.1258, abs=0.002)
    assert amplitude.numpy() == pytest.approx(0.3, rel=0.1)


def test_masks_divide_by_the_inverse_square_of_the_harmonic_number():
    pitch_midi = hz_to_midi(torch.tensor([[200.0, 600, 900, 1100]]))
    partials = Partials(pitch_midi, torch.ones(1, 4), torch.ones(1, 4))
    voices = hz_to_midi(torch.tensor([[200.0], [300]]))
    masks = harmonic_masks(partials, voices, torch.ones(2, 1, dtype=torch.bool))
    expected = [[1, 4 / 13, 0, 1], [0, 9 / 13, 1, 1]]  # nobody claims the last
    assert masks.share[:, 0].numpy() == pytest.approx(np.array(expected), abs=0.01)
    assert masks.clear[0, 0, 0] > 0.99 > 0.2 > masks.clear[0, 0, 1]


def test_tracks_each_part_to_a_few_cents_from_rough_notes(duet, played, device):
    rough = [
        [Note(n.start_s + 0.08, n.end_s + 0.08, n.pitch_midi - 0.3) for n in player.notes]
        for player in played
    ]
    for curve, player in zip(track_parts(duet.to(device), SAMPLE_RATE, rough), played, strict=True):
        assert curve.f0_hz.device.type == device.type
        times_s, pitch_midi = curve.times_s.numpy(), curve.midi.cpu().numpy()
        assert not curve.voiced[(times_s < 0.44) | (times_s > 6.86)].any()
        for note in player.notes:
            on = (times_s > note.start_s + 0.06) & (times_s < note.end_s - 0.06)
            assert curve.voiced[on].all()
            error_st = pitch_midi[on] - note.pitch_midi - player.wobble_st(times_s[on])
            assert np.abs(error_st).mean() < 0.04


def test_keeps_the_depth_of_a_vibrato(played):
    upper = played[0]
    sound = torch.from_numpy(upper.sound(7.2)).float()
    (curve,) = track_parts(sound, SAMPLE_RATE, [upper.notes])
    on = (curve.times_s > 2.65) & (curve.times_s < 3.45)
    slope = np.polyfit(upper.wobble_st(curve.times_s[on].numpy()), curve.midi[on].numpy(), 1)[0]
    assert slope == pytest.approx(1, abs=0.04)


def test_a_part_without_notes_is_unvoiced(duet, played):
    silent, _ = track_parts(duet, SAMPLE_RATE, [[], played[0].notes])
    assert not silent.voiced.any()


def test_the_melody_is_the_top_of_chords_and_bears_legato():
    chord = [Note(0, 1.05, 72), Note(0.01, 2, 60), Note(0, 2, 64)]
    voices = split_voices([*chord, Note(1, 2, 71), Note(2, 2, 90)])
    assert voices.melody == (Note(0, 1, 72), Note(1, 2, 71))
    assert [line[0].pitch_midi for line in voices.under] == [64, 60]


def test_the_quartet(data):
    from ava_torch.analysis import analyze
    from ava_torch.analysis.sources import Sources
    from ava_torch.evaluation import frame_scores
    from recipes.evaluate.ensemble import PIECE, within_25_cents

    results = Sources(score=data / f"{PIECE}.mid").analyze(data / f"{PIECE}.wav")
    assert min(within_25_cents(r.analysis.pitch, i) for i, r in enumerate(results)) > 0.9
    clean = analyze(data / f"{PIECE}-violin.wav")
    assert frame_scores(clean.vibratos, results[0].analysis.vibratos).f_measure > 0.85
