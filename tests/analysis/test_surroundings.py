"""A known line among other sounds, which the default analysis must follow with no help."""

import subprocess

import mido
import numpy as np
import pytest
from scipy.signal import butter, sosfilt

from ava_torch import analyze
from recipes.splits import SOUND_FONTS
from recipes.surroundings import Press, key_messages, play
from tests.sounds import RATE, codes, heard, in_hall, keys, swing, tone, under

TIMES_S = np.arange(6 * RATE) / RATE
STARTS_S = 0.5 + 1.2 * np.arange(4)
STEPS_ST = np.array([0, 3, 7, 5])
each_key = pytest.mark.parametrize("key", [62, 71])


def line(key, extent_st=0.4, rate_hz=5.5, steps_st=STEPS_ST):
    vibrato = swing(extent_st, rate_hz, TIMES_S)
    return sum(
        tone(key + step + vibrato, start_s, start_s + 1.2, times_s=TIMES_S)
        for step, start_s in zip(steps_st, STARTS_S, strict=True)
    )


def struck(key, start_s, decay_s):
    """Its upper partials die away first, as a string's do."""
    since_s = (TIMES_S - start_s).clip(0)
    partials = (
        np.sin(2 * np.pi * k * 440 * 2 ** ((key - 69) / 12) * since_s)
        * np.exp(-since_s * k**0.5 / decay_s)
        / k
        for k in range(1, 9)
    )
    return 0.1 * sum(partials) * (since_s / 0.004).clip(0, 1)


def piano(key):
    return sum(struck(key - below, at_s, 0.7) for at_s in STARTS_S for below in (24, 17, 9))


def drums():
    beat_s, noise = TIMES_S % 0.6, np.random.default_rng(0).normal(size=len(TIMES_S))
    kick = np.sin(2 * np.pi * (65 * beat_s - 2 * np.exp(-beat_s / 0.03))) * np.exp(-beat_s / 0.15)
    return kick + 0.5 * noise * np.exp(-((TIMES_S + 0.3) % 0.6) / 0.05)


def assert_is_the_line(found, key):
    assert keys(found) == list(key + STEPS_ST)
    measures = [(vibrato.extent_st, vibrato.rate_hz) for vibrato in found.vibratos]
    assert measures == [pytest.approx((0.4, 5.5), rel=0.15)] * 4
    assert not found.portamenti


@each_key
def test_drums(key):
    assert_is_the_line(heard(under(line(key), drums(), -6)), key)


@each_key
@pytest.mark.parametrize(("apart_st", "level_db"), [(-12, -12), (-12, -6), (12, -3)])
def test_a_steady_doubling_at_the_octave(key, apart_st, level_db):
    assert_is_the_line(heard(under(line(key), line(key + apart_st, 0), level_db)), key)


@each_key
def test_a_narrow_record_with_a_piano_and_crackle(key):
    random = np.random.default_rng(0)
    crackle = random.normal(size=len(TIMES_S)) * (random.random(len(TIMES_S)) < 0.002)
    sound = under(under(line(key), piano(key), -3), crackle, -20)
    band = butter(4, (250, 3500), "bandpass", fs=RATE, output="sos")
    assert_is_the_line(heard(sosfilt(band, sound)), key)


@each_key
@pytest.mark.parametrize("others_st", [(4,), (-5, -9, -17)], ids=["a third above", "three parts"])
def test_a_straight_line_is_not_mistaken_for_what_vibrates_behind_it(key, others_st):
    others = sum(line(key + apart, 0.3, 5.2 + apart / 20) for apart in others_st)
    found = heard(under(line(key, 0), others, -6))
    assert (keys(found), found.vibratos) == (list(key + STEPS_ST), ())


@each_key
def test_a_plucked_soloist_over_a_piano(key):
    notes = zip(key + STEPS_ST, STARTS_S, strict=True)
    guitar = sum(struck(own, at_s, 0.8) * (at_s + 1.2 > TIMES_S) for own, at_s in notes)
    assert keys(heard(under(guitar, piano(key), -12))) == list(key + STEPS_ST)


@pytest.mark.parametrize(("key", "top_st"), [(48, 8), (55, 9), (57, 16)])
def test_the_top_note_of_a_double_stop_is_followed_though_it_is_softer(key, top_st):
    found = heard(under(line(key, 0.2), line(key + top_st, 0.2), -3))
    # The lower note may show for a moment where the chord changes.
    tops = [note for note in found.notes if round(note.pitch_midi) - key - top_st in STEPS_ST]
    assert [round(note.pitch_midi) for note in tops] == list(key + top_st + STEPS_ST)
    assert sum(note.end_s - note.start_s for note in tops) > 0.9 * 1.2 * len(STARTS_S)


@pytest.mark.parametrize(("key", "bass", "decay_s"), [(67, 31, 2.5), (67, 45, 6), (79, 38, 6)])
@pytest.mark.parametrize("level_db", [-6, 3])
def test_the_pianos_bass_is_not_the_soloist_in_a_rest(key, bass, decay_s, level_db):
    phrase = under(line(key), piano(key), -9) * (TIMES_S < 2.9)
    found = heard(under(phrase, struck(bass, 2.9, decay_s), level_db))
    assert keys(found) == list(key + STEPS_ST[:2])


@pytest.mark.parametrize("extent_st", [0, 0.2])
def test_an_accompanied_cello_keeps_a_note_far_below_its_others(extent_st):
    steps_st = np.array([0, 3, -26, 5])
    found = heard(under(line(64, extent_st, steps_st=steps_st), piano(76), -6))
    assert set(keys(found)) == set(64 + steps_st)


def test_a_plucked_note_in_silence_is_followed_as_it_dies_away():
    (note,) = heard(struck(64, 0.5, 0.7)).notes
    # It falls by 12.4 dB a second.
    assert note.end_s > 0.5 + 60 / 12.4


@pytest.mark.parametrize("key", [45, 57, 64])
def test_a_lone_pizzicato_is_a_note(key, program):
    program("fluidsynth")
    pizzicato = (0.0, mido.Message("program_change", program=45))
    sound = play([pizzicato, *key_messages([Press(0.1, 1, key, 90)])], SOUND_FONTS["test"][0], RATE)
    assert set(keys(heard(sound))) == {key}


def test_a_short_sound_with_no_pitch_is_warned_of():
    found = heard(0.1 * np.random.default_rng(0).normal(size=RATE // 2))
    assert (keys(found), codes(found)) == ([], {"unpitched"})


@each_key
def test_a_hall_that_is_louder_than_the_player_is_warned_of(key):
    assert "reverberation" in codes(heard(in_hall(line(key), level_db=4)))


@each_key
def test_a_section_in_unison_is_warned_of(key):
    players = (line(key + (rate_hz - 5.6) / 9, 0.4, rate_hz) for rate_hz in np.linspace(5, 6.3, 6))
    assert "section" in codes(heard(sum(np.roll(x, 97 * n) for n, x in enumerate(players))))


@pytest.mark.parametrize("voice", ["en-gb-scotland", "pt+f2"])
def test_speech_is_warned_of_and_has_no_events(voice, program, tmp_path):
    words = "And now, from the studio, we shall hear the slow movement of the sonata in A major."
    subprocess.run([program("espeak-ng"), "-v", voice, "-w", tmp_path / "a.wav", words], check=True)
    found = analyze(tmp_path / "a.wav")
    assert "speech" in codes(found)
    assert (found.vibratos, found.portamenti) == ((), ())
