"""Sounds that mislead a tracker or a detector, each built with its right answer known."""

import numpy as np
import pytest
from scipy.signal import butter, sosfilt

from tests.sounds import RATE, ROLLOFF, TIMES_S, codes, heard, in_hall, keys, swing, tone, under


def test_a_clean_line_is_left_to_pyin_with_no_warning():
    found = heard(tone(69 + swing()))
    assert (found.tracker, found.warnings, keys(found)) == ("pyin", (), [69])


@pytest.mark.parametrize("key", [65, 72, 79])
def test_a_note_over_a_decaying_chord(key):
    chord = sum(tone(key - below, 0, 3) for below in (24, 17, 8)) * np.exp(-TIMES_S)
    found = heard(under(tone(key), chord, -12))
    assert (found.tracker, keys(found)) == ("melody", [key])


@pytest.mark.parametrize("key", [59, 64, 71])
def test_a_note_over_a_drone(key):
    drone = tone(key - 16, 0, 3) + tone(key - 9, 0, 3)
    assert keys(heard(under(tone(key + swing()), drone, -12))) == [key]


@pytest.mark.parametrize("mains_hz", [50, 60])
def test_hum_is_no_note(mains_hz):
    hum = tone(69 + 12 * np.log2(mains_hz / 440), -1, 4, ROLLOFF[:3])
    assert keys(heard(under(tone(69 + swing()), hum, -40))) == [69]


@pytest.mark.parametrize("tracker", ["pyin", "melody"])
def test_either_tracker_gives_the_depth_in_loudness(tracker):
    (vibrato,) = heard(tone(69 + swing()) * 10 ** (swing(2) / 20), tracker=tracker).vibratos
    assert vibrato.amplitude_db == pytest.approx(2, rel=0.15)


@pytest.mark.parametrize(("key", "harmonics"), [(40, 4), (45, 2), (57, 2)])
def test_the_melody_tracker_follows_a_dull_low_note_in_silence(key, harmonics):
    found = heard(tone(key + swing(), harmonics=ROLLOFF[:harmonics]), tracker="melody")
    assert keys(found) == [key]
    assert found.vibratos[0].extent_st == pytest.approx(0.5, rel=0.1)


def test_a_hall_leaves_the_vibrato_as_it_was_played():
    halls = [heard(in_hall(tone(key + swing()), seed=key)) for key in (57, 62, 69, 74, 81)]
    longest = [max(found.vibratos, key=lambda v: v.end_s - v.start_s) for found in halls]
    assert np.median([v.extent_st for v in longest]) == pytest.approx(0.5, rel=0.15)
    assert np.median([v.rate_hz for v in longest]) == pytest.approx(5.5, rel=0.03)


def test_one_clap_does_not_silence_a_quiet_note():
    clap = np.random.default_rng(0).normal(size=len(TIMES_S)) * np.exp(-abs(TIMES_S - 0.1) / 0.005)
    assert keys(heard(0.3 * clap + 0.01 * tone(69 + swing()))) == [69]


def test_a_crescendo_is_heard_from_its_start():
    times_s = np.arange(9 * RATE) / RATE
    sound = tone(69 + swing(times_s=times_s), 0.5, 8.5, times_s=times_s)
    (note,) = heard(sound * 10 ** (3 * (times_s - 8.5) / 8)).notes
    assert note.start_s == pytest.approx(0.5, abs=0.1)


@pytest.mark.parametrize("key", [45, 52, 60])
def test_weak_odd_harmonics_keep_the_octave(key):
    assert keys(heard(tone(key + swing(), harmonics=ROLLOFF * np.tile([0.1, 1], 4)))) == [key]


def test_a_double_stop_follows_the_stopped_string():
    found = heard(tone(69 + swing(0.3)) + 0.7 * tone(62))
    assert keys(found) == [69]
    assert found.vibratos[0].extent_st == pytest.approx(0.3, rel=0.15)


@pytest.mark.parametrize("tracker", ["pyin", "melody"])
def test_a_pitch_above_the_range_is_not_its_lower_octave(tracker):
    found = heard(tone(109 + swing(), harmonics=[1]), tracker=tracker)
    assert set(keys(found)) <= {109}
    assert "pitch_range" in codes(found)


@pytest.mark.parametrize("hiss_hz", [3000, 3950, 4200])
def test_a_sibilant_is_no_note_and_no_reason_to_warn(hiss_hz):
    band = butter(2, (hiss_hz - 60, hiss_hz + 60), "bandpass", fs=RATE, output="sos")
    hiss = sosfilt(band, np.random.default_rng(0).normal(size=len(TIMES_S)))
    voice = tone(57 + swing())
    sound = np.where(abs(TIMES_S - 1.37) < 0.1, hiss * voice.std() / hiss.std(), voice)
    found = heard(sound, tracker="pyin")
    assert set(keys(found)) == {57}
    assert "pitch_range" not in codes(found)


def test_a_quick_note_at_the_top_of_a_high_passage_is_kept():
    pitch = np.where(abs(TIMES_S - 1.37) < 0.1, 100, 91)
    assert keys(heard(tone(pitch, harmonics=[1]))) == [91, 100, 91]


@pytest.mark.parametrize(
    ("step_st", "first", "second"), [(1, (0.2, 5), (0.5, 7)), (2, (0.3, 5.5), (0.3, 5.5))]
)
def test_a_vibrato_ends_with_its_note(step_st, first, second):
    pitch = np.where(TIMES_S < 1.5, swing(*first), step_st + swing(*second, TIMES_S - 1.5))
    measures = [(v.extent_st, v.rate_hz) for v in heard(tone(69 + pitch)).vibratos]
    assert measures == [pytest.approx(first, rel=0.08), pytest.approx(second, rel=0.08)]


def test_repeated_notes_with_vibrato():
    dips = sum(np.exp(-(((TIMES_S - at_s) / 0.03) ** 2)) for at_s in (1, 1.5, 2))
    assert keys(heard(tone(69 + swing()) * (1 - 0.95 * dips))) == [69] * 4


@pytest.mark.parametrize(("key", "rates_hz"), [(50, (3.7, 5.6)), (67, (6.5, 4.6))])
def test_a_note_repeated_in_a_hall_with_another_rate_of_vibrato(key, rates_hz):
    times_s = np.arange(5 * RATE) / RATE
    notes = (
        tone(key + swing(0.3, rate_hz, times_s), start_s, start_s + 1.8, times_s=times_s)
        for rate_hz, start_s in zip(rates_hz, (0.3, 2.35), strict=True)
    )
    found = heard(in_hall(sum(notes)), tracker="melody")
    assert keys(found) == [key, key]
    assert found.notes[1].start_s == pytest.approx(2.3, abs=0.25)
    assert [v.spectral_rate_hz for v in found.vibratos] == pytest.approx(rates_hz, rel=0.05)


def test_a_vibrato_that_speeds_up_is_one_vibrato_on_one_note():
    cycles = 3.2 * TIMES_S + 0.8 * TIMES_S**2
    found = heard(tone(69 + 0.4 * np.sin(2 * np.pi * cycles)))
    assert (len(found.notes), len(found.vibratos)) == (1, 1)


@pytest.mark.parametrize("rate_hz", [4, 5, 7])
def test_a_swing_in_loudness_alone_is_one_note(rate_hz):
    assert keys(heard(tone(76) * (1 + swing(0.4, rate_hz)))) == [76]


@pytest.mark.parametrize("depth_db", [0, 1, 3])
def test_a_vibratos_depth_in_loudness(depth_db):
    (vibrato,) = heard(tone(69 + swing()) * 10 ** (swing(depth_db) / 20)).vibratos
    assert vibrato.amplitude_db == pytest.approx(depth_db, rel=0.1, abs=0.1)


@pytest.mark.parametrize(("extent_st", "rate_hz"), [(2.5, 7), (2, 5.5)])
def test_a_very_wide_vibrato(extent_st, rate_hz):
    found = heard(tone(72 + swing(extent_st, rate_hz)))
    (vibrato,) = found.vibratos
    assert keys(found) == [72]
    assert (vibrato.extent_st, vibrato.rate_hz) == pytest.approx((extent_st, rate_hz), rel=0.08)


def test_each_trouble_gets_its_warning():
    line, noise = tone(69 + swing(), 0.1, 2.9), np.random.default_rng(0).normal(size=len(TIMES_S))
    chord = sum(tone(key, 0, 3) for key in (45, 52, 57, 61)) * np.exp(-(TIMES_S % 1))
    assert "accompaniment" in codes(heard(under(line, chord, 3)))
    assert "not_one_line" in codes(heard(under(line, chord, 0), tracker="pyin"))
    assert "two_lines" in codes(heard(line + tone(75 + swing(0.4, 6.3), 0.1, 2.9)))
    assert "unpitched" in codes(heard(0.1 * noise))
