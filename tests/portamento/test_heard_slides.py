"""Slides that are heard in the spectrum, on sounds that were built and on real records."""

from dataclasses import astuple

import numpy as np
import pytest
import torch

from ava_torch import analyze
from ava_torch.analysis.hearing import heard_in, tracker_for
from ava_torch.core.settings import Settings
from ava_torch.portamento.heard.changes import find_changes
from recipes.evaluate.slides import cello_counts, f_measure
from tests.sounds import RATE, TIMES_S, heard, in_hall, keys, swing, tone

CHANGE_S, SLIDE_S = 1.5, 0.14


def played(kind, from_midi, to_midi):
    """Each slide is 8 dB quieter than the notes, and a partial one covers 3 semitones."""
    leaving, arriving = (((TIMES_S - CHANGE_S) / SLIDE_S + x).clip(0, 1) for x in (1, 0))
    out, into = "B" in kind, "L" in kind
    slid_st = 3 * np.sign(to_midi - from_midi)
    pitch_midi = np.where(
        TIMES_S < CHANGE_S,
        from_midi + out * slid_st * leaving**2,
        to_midi - into * slid_st * (1 - arriving) ** 2,
    )
    if kind == "continuous":
        out = into = True
        along = 0.5 - 0.5 * np.cos(np.pi * (leaving + arriving) / 2)
        pitch_midi = from_midi + (to_midi - from_midi) * along
    sliding = (out & (leaving > 0) & (leaving < 1)) | (into & (arriving > 0) & (arriving < 1))
    dip = np.convolve(sliding, np.hanning(1500) / 750, "same")
    return tone(pitch_midi + swing(0.2) * (1 - dip), 0.3, 2.7) * 10 ** (-8 * dip / 20)


@pytest.mark.parametrize("hall", [False, True], ids=["dry", "in a hall"])
@pytest.mark.parametrize("notes", [(48, 57), (76, 67)], ids=["up", "down"])
@pytest.mark.parametrize("kind", ["continuous", "B", "L", "BL", "step"])
def test_each_type_is_found_between_its_two_notes(kind, notes, hall):
    sound = played(kind, *notes)
    found = heard(in_hall(sound, level_db=-3) if hall else sound)
    assert keys(found) == list(notes)
    assert [slide.slide_type for slide in found.portamenti] == ([] if kind == "step" else [kind])
    for slide in found.portamenti:
        slid_st = 9 if kind == "continuous" else 3 * len(kind)
        assert (slide.from_midi, slide.to_midi) == pytest.approx(notes, abs=0.8)
        assert slide.slid_st == pytest.approx(slid_st, rel=0.3)


def test_changes_of_note_are_found_in_each_row_and_not_across_a_long_rest():
    pitch_midi = torch.tensor([[60.0, 67, 67, 62], [50, 50, 50, 55]]).repeat_interleave(50, 1)
    pitch_midi += 0.4 * torch.sin(0.4 * torch.arange(200))
    voiced = torch.ones(2, 200, dtype=torch.bool)
    voiced[0, 120:150] = False
    changes = find_changes(pitch_midi, voiced)
    assert changes.row.tolist() == [0, 1]
    assert changes.frame.tolist() == pytest.approx([50, 150], abs=1)
    assert changes.from_midi.tolist() == pytest.approx([60, 50], abs=0.2)
    assert changes.to_midi.tolist() == pytest.approx([67, 55], abs=0.2)


def test_each_clip_of_a_batch_gets_the_slides_that_it_gets_alone(device):
    sounds = (played("L", 60, 69), in_hall(played("B", 50, 57), level_db=-3)[: 2 * RATE])
    clips = [torch.tensor(sound, dtype=torch.float32, device=device) for sound in sounds]
    tracker = tracker_for(RATE, Settings())
    for clip, frames in zip(clips, tracker.many(clips), strict=True):
        (together,) = heard_in(tracker, frames).pitch.heard_slides
        (alone,) = heard_in(tracker, tracker.stream([clip])).pitch.heard_slides
        assert astuple(together) == pytest.approx(astuple(alone), abs=0.02)


def test_a_slide_on_the_edge_between_two_segments_is_heard_once():
    edge_s = 8192 * 128 / RATE
    sound = np.concatenate((np.zeros(round((edge_s - CHANGE_S) * RATE)), played("BL", 57, 67)))
    (slide,) = heard(sound).portamenti
    assert slide.slide_type == "BL"
    assert (slide.start_s + slide.end_s) / 2 == pytest.approx(edge_s, abs=0.04)


def test_cello_records_against_a_musicologists_marks(data):
    assert f_measure(cello_counts("dev")) > 0.7


def test_a_clarinet_does_not_slide(data):
    found = analyze(data / "bach10/01-AchGottundHerr-clarinet.wav")
    assert (len(found.notes) > 25, found.portamenti) == (True, ())
