from dataclasses import replace

import numpy as np
import pytest
import torch

from ava_torch import AvaError, PitchCurve, Region, analyze
from ava_torch.analysis import measure
from ava_torch.core.records import Regions
from ava_torch.io.audio.files import read_audio
from ava_torch.synthesis import MelDistance, repitch
from ava_torch.transfer import learn_style, restyle
from recipes.evaluate.transfer_audio import FLATTENED, RESTYLED, extents_st
from recipes.judge import pitch_error, praat_curve, psola

KEYS = (60, 63, 65, 62, 67, 64)


def performance(
    keys=KEYS, *, note_s=1.0, rate_hz=5.0, extent_st=0.4, shaken=(0, 2, 4), slid=(1, 3)
):
    """Vibrato on some notes from 0.3 to 0.9 of their length, and a slide into some."""
    t = torch.arange(round(len(keys) * note_s / 0.005)) * 0.005
    pitch_midi = torch.full_like(t, keys[0])
    for i in range(1, len(keys)):
        speed = 30 if i in slid else 400
        pitch_midi += (keys[i] - keys[i - 1]) * (speed * (t - i * note_s)).sigmoid()
    vibratos = tuple(Region((i + 0.3) * note_s, (i + 0.9) * note_s) for i in shaken)
    for v in vibratos:
        inside = (t >= v.start_s) & (t < v.end_s)
        pitch_midi += inside * extent_st * torch.sin(2 * torch.pi * rate_hz * (t - v.start_s))
    slides = tuple(Region(i * note_s - 0.16, i * note_s + 0.16) for i in slid if i < len(keys))
    return measure(PitchCurve.from_midi(pitch_midi, t >= 0, 0.005), Regions(vibratos, slides))


def swing_st(curve, note, note_s=1.0):
    start, stop = (round((note + x) * note_s / 0.005) for x in (0.4, 0.8))
    pitch_midi = curve.midi[start:stop]
    return float(pitch_midi.max() - pitch_midi.min()) / 2


def sliding_s(curve, note, note_s=1.0):
    """How long the curve is more than a quarter tone from both notes."""
    start, stop = (round((note + x) * note_s / 0.005) for x in (-0.1, 0.25))
    pitch_midi = curve.midi[start:stop]
    low, high = sorted(KEYS[note - 1 : note + 1])
    return float(((pitch_midi > low + 0.5) & (pitch_midi < high - 0.5)).sum()) * 0.005


@pytest.fixture(scope="module")
def played():
    return performance()


def test_one_short_recording_gives_a_style(played):
    style = learn_style([played])
    vibrato, slide = style.vibrato.parameters, style.portamento.parameters
    assert (vibrato.count, slide.count) == (3, 2)
    found = [vibrato.median(name) for name in ("rate_hz", "extent_st", "delay_s")]
    assert found == pytest.approx([5, 0.4, 0.3], rel=0.08)
    assert slide.median("duration_s") == pytest.approx(2 * np.log(3 * 30 / 0.861) / 30, rel=0.1)
    assert style.vibrato.chance[1.0] == pytest.approx(0.5, abs=0.1)
    assert style.vibrato.chance[0.125] < 0.1
    assert style.portamento.chance[3.0] > style.portamento.chance[5.0]

    aimed = restyle(performance(shaken=(), slid=()), style)
    widths = sorted(swing_st(aimed, note) for note in range(6))
    assert widths[0] < 0.03
    assert widths[-1] == pytest.approx(0.4, abs=0.1)


def test_an_open_string_does_not_lower_the_chance_of_vibrato():
    keys = (55, 60, 63) * 4
    style = learn_style([performance(keys, shaken=[i for i in range(12) if i % 3], slid=())])
    assert style.vibrato.chance[1.0] > 0.9
    assert style.portamento is None


def test_amount_0_leaves_plain_notes(played, erhu):
    aimed = restyle(played, erhu, amount=0)
    assert max(swing_st(aimed, note) for note in range(6)) < 0.02
    assert sliding_s(aimed, 1) <= 0.02 < 0.09 < sliding_s(played.pitch, 1)


@pytest.mark.parametrize("amount", [0, 0.5, 1.5])
def test_own_expression_is_scaled_side_by_side(played, amount):
    shaken = restyle(played, None, amount=amount, portamento=False)
    assert swing_st(shaken, 2) == pytest.approx(0.4 * amount, abs=0.03)
    assert sliding_s(shaken, 1) == pytest.approx(sliding_s(played.pitch, 1), abs=0.011)
    slid = restyle(played, None, amount=amount, vibrato=False)
    assert swing_st(slid, 2) == pytest.approx(0.4, abs=0.03)
    assert sliding_s(slid, 1) == pytest.approx(amount * sliding_s(played.pitch, 1), abs=0.021)


def test_note_for_note(played):
    target = performance(note_s=1.5, shaken=(1, 5), slid=(2,))
    model = performance([key + 5 for key in KEYS])
    aimed = restyle(target, learn_style([model]), note_for_note=model)
    widths = [swing_st(aimed, note, 1.5) for note in range(6)]
    assert widths == pytest.approx([0.4, 0, 0.4, 0, 0.4, 0], abs=0.05)
    assert [note for note in range(1, 6) if sliding_s(aimed, note, 1.5) > 0.06] == [1, 3]
    with pytest.raises(AvaError, match="not play the same melody"):
        restyle(performance((60, 71, 61, 69, 58, 70)), learn_style([played]), note_for_note=played)


def test_an_octave_slip_is_not_pulled_onto_the_note(played, erhu):
    f0_hz = played.pitch.f0_hz.clone()
    f0_hz[300:306] *= 2
    slipped = measure(PitchCurve(f0_hz, 0.005), Regions(played.vibratos, played.portamenti))
    assert (restyle(slipped, erhu).midi - slipped.pitch.midi)[295:311].abs().max() < 1.5


def test_a_grace_note_is_kept_whole(played, erhu):
    grace_st = torch.zeros(played.pitch.frames)
    grace_st[300:312] = 2 * torch.hann_window(12)
    graced = replace(
        played, pitch=replace(played.pitch, f0_hz=played.pitch.f0_hz * 2 ** (grace_st / 12))
    )
    assert restyle(graced, erhu, amount=0).midi[280:330] == pytest.approx(
        (63 + grace_st[280:330]).numpy(), abs=0.15
    )


def test_erhu_on_a_real_violin(data, erhu):
    audio = read_audio(data / RESTYLED[1])
    mono, rate = audio.mono(), audio.sample_rate
    analysis = analyze(mono, sample_rate=rate)
    aimed = restyle(analysis, erhu)
    assert (aimed.midi - analysis.pitch.midi).std() > 0.15
    ours, distance = repitch(mono, rate, analysis.pitch, aimed), MelDistance(rate)
    error = pitch_error(ours, rate, aimed)
    assert error.median <= 3
    assert error.p90 <= 15
    assert distance(ours, mono) <= distance(psola(mono, rate, aimed), mono)


def test_a_real_vibrato_is_removed(data):
    audio = read_audio(data / FLATTENED[1])
    mono, rate = audio.mono(), audio.sample_rate
    analysis = analyze(mono, sample_rate=rate)
    plain = repitch(mono, rate, analysis.pitch, restyle(analysis, None, amount=0))
    before, after = (
        extents_st(praat_curve(x, rate, analysis.pitch), analysis) for x in (mono, plain)
    )
    assert sum(after) < 0.15 * sum(before)


def test_removing_a_slide_that_starts_with_a_leap_stays_between_its_notes():
    t = torch.arange(400) * 0.005
    pitch_midi = torch.where(t < 1, 62, 74 - 4.8 * ((1.3 - t) / 0.3).clamp(min=0))
    curve = PitchCurve.from_midi(pitch_midi, t >= 0, 0.005)
    plain = restyle(measure(curve, Regions(portamenti=(Region(1, 1.35),))), None, amount=0)
    assert 61.7 < plain.midi.min() < plain.midi.max() < 74.6
