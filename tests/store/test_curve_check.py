"""A curve tells its own recording from one that differs anywhere."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import soundfile

from ava_torch import Analysis, Note, Span
from ava_torch.core.curve import PitchCurve
from ava_torch.ensemble import track_parts
from ava_torch.io.audio.files import open_audio
from ava_torch.pitch.tracker import as_float
from ava_torch.store.curve_check import is_curve_of
from tests.sounds import RATE, heard, in_hall, swing, tone

TIMES_S = np.arange(12 * RATE) / RATE
NOTES = [Note(n, n + 1, key) for n, key in enumerate((57, 60, 64, 62, 67, 65, 69, 59, 66, 61))]
REST_S = 10.3
TRACKERS = ["pyin", "melody", "score"]


def played(rate_hz=5.5):
    vibrato = swing(rate_hz=rate_hz, times_s=TIMES_S)
    notes = (tone(n.pitch_midi + vibrato, n.start_s, n.end_s, times_s=TIMES_S) for n in NOTES)
    return sum(notes) + np.random.default_rng(0).normal(0, 1e-4, len(TIMES_S))


SOUND = played()


@cache
def analysed(tracker):
    if tracker == "score":
        (curve,) = track_parts(as_float(SOUND).float(), RATE, [NOTES])
        return Analysis(pitch=curve)
    return heard(SOUND, tracker=tracker)


def overwritten(start_s, length_s, source):
    sound, start, size = SOUND.copy(), round(start_s * RATE), round(length_s * RATE)
    sound[start : start + size] = source[:size]
    return sound


@pytest.fixture
def fits(tmp_path):
    def check(analysis, sound, channel=None):
        soundfile.write(tmp_path / "take.wav", sound, RATE, "FLOAT")
        return is_curve_of(analysis, replace(open_audio(tmp_path / "take.wav"), channel=channel))

    return check


@pytest.mark.parametrize("tracker", TRACKERS)
def test_a_curve_tells_its_recording_from_others_of_its_length(tracker, fits):
    assert fits(analysed(tracker), SOUND)
    for other in (SOUND[::-1], 0 * SOUND, played(rate_hz=7), np.pad(SOUND, (0, RATE // 10))):
        assert not fits(analysed(tracker), other)


@pytest.mark.parametrize("tracker", TRACKERS)
@pytest.mark.parametrize("start_s", [0, 4.7, 9.3])
def test_a_brief_replacement_is_noticed_anywhere(tracker, start_s, fits):
    for source in (SOUND[7 * RATE :], 0 * SOUND):
        assert not fits(analysed(tracker), overwritten(start_s, 0.7, source))


@pytest.mark.parametrize("tracker", ["pyin", "melody"])
def test_notes_in_place_of_a_rest_are_noticed(tracker, fits):
    assert not fits(analysed(tracker), overwritten(REST_S, 1, SOUND))


def test_a_recording_in_a_hall_is_recognised(fits):
    sound = in_hall(SOUND)
    assert fits(heard(sound, tracker="melody"), sound)


@pytest.mark.parametrize("tracker", ["pyin", "melody"])
@pytest.mark.parametrize("factor", [0, 0.5, 2])
def test_a_corrected_pitch_is_allowed_for_and_its_passage_still_checked(tracker, factor, fits):
    curve, span = analysed(tracker).pitch, Span(3, 6)
    f0_hz = curve.f0_hz.where(~curve.mask_of([span]), factor * curve.f0_hz)
    corrected = Analysis(
        pitch=PitchCurve(f0_hz, curve.hop_s, 0, curve.energy), tracker=tracker, edited_pitch=(span,)
    )
    assert fits(corrected, SOUND)
    assert not fits(corrected, overwritten(4, 1, 0 * SOUND))


@pytest.mark.parametrize("tracker", ["pyin", "melody"])
def test_a_curve_tells_which_channel_it_is_of(tracker, fits):
    stereo = np.stack((0.8 * SOUND, SOUND), -1)
    assert [fits(analysed(tracker), stereo, n) for n in (None, 1, 2)] == [False, False, True]
