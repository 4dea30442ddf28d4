"""What is not a slide, although it looks like one, and a slide that looks like none."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from ava_torch import PitchCurve, analyze
from ava_torch.core.curve import HeardSlide
from ava_torch.core.units import HOP_S
from ava_torch.pitch.melody.spectra import RATE_HZ, STEP, LogSpectra
from ava_torch.portamento.heard.changes import NoteChanges
from ava_torch.portamento.heard.chords import may_be_chord
from ava_torch.portamento.heard.network import bands_around
from tests.sounds import RATE, TIMES_S, heard, in_hall, keys, tone

FRAMES_S = HOP_S * np.arange(350)


def curve_of(pitch_midi, voiced=FRAMES_S >= 0):
    pitch_midi = torch.tensor(pitch_midi, dtype=torch.float32)
    energy = torch.full_like(pitch_midi, 0.1)
    return PitchCurve.from_midi(pitch_midi, torch.tensor(voiced), HOP_S, energy=energy)


def run_of(notes, note_s, times_s, move_s=0.025):
    """From the first note to the last, through short ones, starting at 1 s."""
    moves_s = 1 + note_s * np.arange(len(notes) - 1)
    corners_s = np.stack((moves_s, moves_s + move_s), 1).ravel()
    return np.interp(times_s, corners_s, np.repeat(notes, 2)[1:-1])


@pytest.mark.parametrize("notes", [(85, 83, 81), (48, 50, 52, 53, 55)])
def test_a_run_keeps_its_notes_where_a_slide_was_heard(notes):
    slide = HeardSlide(0.97, 1.05 + 0.1 * (len(notes) - 2), 0.99, "continuous")
    found = analyze(replace(curve_of(run_of(notes, 0.1, FRAMES_S)), heard_slides=(slide,)))
    assert (keys(found), found.portamenti) == (list(notes), ())


@pytest.mark.parametrize("slide_s", [0.1, 0.9])
def test_an_even_slide_is_no_run_however_slow(slide_s):
    slide = HeardSlide(0.57, 0.63 + slide_s, 0.99, "continuous")
    curve = curve_of(np.interp(FRAMES_S, [0.6, 0.6 + slide_s], [60, 63]))
    found = analyze(replace(curve, heard_slides=(slide,)))
    assert (keys(found), len(found.portamenti)) == ([60, 63], 1)


@pytest.mark.parametrize("hall", [False, True], ids=["dry", "in a hall"])
@pytest.mark.parametrize("notes", [(76, 74, 72), (55, 57, 59, 60)])
def test_a_played_run_has_no_slide(notes, hall):
    sound = tone(run_of(notes, 0.1, TIMES_S))
    found = heard(in_hall(sound, level_db=-6) if hall else sound)
    assert (keys(found), found.portamenti) == (list(notes), ())


@pytest.mark.parametrize("backwards", [False, True], ids=["out of a note", "into a note"])
@pytest.mark.parametrize(("note", "rise_st"), [(65, 5), (50, -4), (80, 7)])
def test_a_quick_wide_glide_beside_a_rest_is_a_slide(note, rise_st, backwards):
    times_s = FRAMES_S[::-1] if backwards else FRAMES_S
    pitch_midi = note + rise_st * ((times_s - 1) / 0.08).clip(0, 1) ** 1.5
    (slide,) = analyze(curve_of(pitch_midi, (times_s > 0.7) & (times_s < 1.08))).portamenti
    ends = (slide.to_midi, slide.from_midi) if backwards else (slide.from_midi, slide.to_midi)
    assert ends == pytest.approx((note, note + rise_st), abs=1.2)


def test_a_scrap_of_pitch_after_the_glide_does_not_hide_it():
    pitch_midi = 65 + 5 * ((FRAMES_S - 1) / 0.07).clip(0, 1) + 1.7 * (FRAMES_S > 1.08)
    (slide,) = analyze(curve_of(pitch_midi, (FRAMES_S > 0.7) & (FRAMES_S < 1.105))).portamenti
    assert slide.from_midi == pytest.approx(65, abs=0.3)


def test_the_bend_of_a_release_is_no_slide():
    pitch_midi = 65 - 3.5 * ((FRAMES_S - 1) / 0.025).clip(0, 1)
    assert analyze(curve_of(pitch_midi, FRAMES_S < 1.03)).portamenti == ()


@pytest.mark.parametrize(("low", "high"), [(61, 67), (43, 52), (69, 77)])
@pytest.mark.parametrize(
    ("first_s", "second_start_s", "is_chord"),
    [((0.5, 1.5), 1.5, False), ((1.38, 1.5), 1.5, False), ((0.5, 2), 1.5, False),
     ((0.5, 2), 1.2, True), ((1.38, 2), 1.5, True)],
    ids=["in turn", "brief", "ringing", "double stop", "broken chord"],
)  # fmt: skip
def test_notes_that_sound_together_may_be_a_chord(low, high, first_s, second_start_s, is_chord):
    sound = (tone(low, *first_s) + tone(high, second_start_s))[:: RATE // RATE_HZ]
    samples = torch.tensor(sound[: len(sound) // STEP * STEP], dtype=torch.float32)[None]
    times_s = torch.tensor([[1.5], [(first_s[0] + 1.5) / 2], [2], [2.9]])
    frame, earliest, latest, length = (times_s / (2 * HOP_S)).long()
    changes = NoteChanges(
        0 * frame, frame, earliest, latest, *torch.tensor([[low], [high]]).float()
    )
    bands = bands_around(LogSpectra()(samples), changes, length)
    assert may_be_chord(bands, changes).item() == is_chord


def test_an_erhus_quick_glissando(data):
    (slide,) = analyze(data / "erhu/techniques/glissando_up_03.wav").portamenti
    # The sound dies away on the way up to a fifth, so the end is wherever the tracker loses it.
    assert slide.from_midi == pytest.approx(65, abs=0.3)
    assert 69.5 < slide.to_midi < 72.3
