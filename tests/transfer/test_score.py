from collections import defaultdict
from dataclasses import replace

import mido
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from ava_torch import AvaError, analyze
from ava_torch.io.midi.score import read_midi
from ava_torch.io.midi.writer import write_strokes
from ava_torch.transfer import play_score, strokes_to_audio, strokes_to_curve
from ava_torch.transfer.render import STEADY_PROGRAM
from recipes.judge import fluidsynth, pitch_error

KEYS = [62, 65, 67, 70, 67, 64, 62, 59, 62, 65]
MELODY = [(2 * i, 2, key, 0) for i, key in enumerate(KEYS)]
CHORDS = [(2 * i, 2, key + third, 0) for i, key in enumerate(KEYS) for third in (0, 4, 7)]


@pytest.fixture(scope="module")
def eager(erhu):
    """The erhu style, shaking and sliding wherever it can."""
    always = {
        name: replace(getattr(erhu, name), chance={1: 1}) for name in ("vibrato", "portamento")
    }
    return replace(erhu, scoop=None, fall=None, returning=None, **always)


def rewrite(path, style, *, mpe=False, program=None, **options):
    score = read_midi(path)
    strokes = play_score(score, style, **options)
    shared = write_strokes(
        out := path.with_name("out.mid"), score, strokes, mpe=mpe, program=program
    )
    return out, strokes, shared


def listen(path):
    """By mido alone: each note's controllers, start, end, and ``(time, pitch)`` at each bend."""
    controls, wheel, down = defaultdict(dict), defaultdict(int), defaultdict(list)
    notes, now_s = [], 0.0
    for m in mido.MidiFile(path):
        now_s += m.time
        if m.type == "control_change":
            state = controls[m.channel]
            state[m.control] = m.value
            if m.control == 6 and (state[101], state[100]) == (0, 0):
                state["range"] = m.value
        elif m.type == "program_change":
            controls[m.channel]["program"] = m.program
        elif m.type == "pitchwheel":
            wheel[m.channel] = m.pitch / 8192 * controls[m.channel]["range"]
        elif m.type == "note_on" and m.velocity:
            notes.append({"on": m, "start_s": now_s, "pitch": [], **controls[m.channel]})
            down[m.channel].append(notes[-1])
        elif m.type in ("note_on", "note_off"):
            note = next(n for n in down[m.channel] if n["on"].note == m.note)
            down[m.channel].remove(note)
            note["end_s"] = now_s
        if m.type in ("pitchwheel", "note_on"):
            for note in down[m.channel]:
                note["pitch"].append((now_s, note["on"].note + wheel[m.channel]))
    assert not any(down.values())
    assert not any(wheel.values())
    return notes


def assert_plays(path, strokes):
    heard = sorted(listen(path), key=lambda n: (round(n["start_s"], 4), n["on"].note))
    strokes = sorted(strokes, key=lambda s: (round(s.start_s, 4), s.notes[0].key))
    for note, stroke in zip(heard, strokes, strict=True):
        assert (note["start_s"], note["end_s"]) == pytest.approx((stroke.start_s, stroke.end_s))
        assert note["on"].velocity == stroke.notes[0].velocity
        times_s, pitch_midi = np.array(note["pitch"]).T
        probes_s = np.linspace(stroke.start_s, stroke.end_s, 50)[1:-1]
        held = pitch_midi[np.searchsorted(times_s, probes_s, "right") - 1]
        assert np.median(np.abs(held - stroke.pitch_at(probes_s))) < 0.08
    return heard


@pytest.mark.parametrize("ticks_per_beat", [4, 480])
def test_a_slide_is_one_note_bent_through(midi_file, eager, ticks_per_beat):
    tempo = [(5, mido.MetaMessage("set_tempo", tempo=700_000))]
    out, strokes, _ = rewrite(midi_file(tempo, MELODY, ticks_per_beat=ticks_per_beat), eager)
    (note,) = assert_plays(out, strokes)
    assert (note["range"], note[101], note[100]) == (12, 127, 127)
    assert np.abs(np.diff(strokes[0].pitch_midi)).max() < 1.5


def test_a_long_run_is_attacked_again_within_an_octave(midi_file, eager):
    out, strokes, _ = rewrite(midi_file([(i, 1, 50 + 3 * i, 0) for i in range(12)]), eager)
    assert [note["on"].note for note in assert_plays(out, strokes)] == [50, 62, 74]


@pytest.mark.parametrize("mpe", [False, True])
def test_chords_get_vibrato_and_channels_but_no_slides(midi_file, eager, mpe):
    setup = [
        (0, mido.Message("program_change", program=71)),
        (0, mido.Message("control_change", control=7, value=33)),
    ]
    out, strokes, shared = rewrite(midi_file(setup + CHORDS), eager, mpe=mpe)
    heard = assert_plays(out, strokes)
    assert (len(heard), shared) == (len(CHORDS), 0)
    assert all(0.2 < np.abs(stroke.bends_st).max() < 2 for stroke in strokes)
    assert {(note["program"], note[7], note["range"]) for note in heard} == {
        (71, 33, 48 if mpe else 2)
    }
    channels = {note["on"].channel for note in heard}
    assert channels == set(range(1, 16)) - {9} if mpe else 9 not in channels


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=15)
@given(
    st.lists(
        st.tuples(
            st.integers(0, 12),
            st.sampled_from([0.25, 1, 1.1, 3]),
            st.integers(50, 70),
            st.integers(0, 2),
        ),
        min_size=1,
        max_size=10,
        unique_by=lambda note: note[2],
    )
)
def test_any_score_is_played_as_aimed(midi_file, eager, notes):
    out, strokes, _ = rewrite(midi_file(notes[::2], notes[1::2]), eager)
    assert sum(len(stroke.notes) for stroke in strokes) == len(notes)
    assert_plays(out, strokes)


def test_drums_and_the_tracks_not_chosen_are_kept(midi_file, eager):
    drums = [(beat, 0.5, 36, 9) for beat in range(20)]
    # The accompaniment shares the melody's channel, which therefore must not be bent.
    path = midi_file(MELODY, [(0, 20, 43, 0), (0, 20, 50, 1)], drums)
    out, _, _ = rewrite(path, eager, tracks=[0])
    assert mido.MidiFile(out).tracks[1:] == mido.MidiFile(path).tracks[1:]
    assert {m.channel for m in mido.MidiFile(out) if m.type == "pitchwheel"} == {2}
    assert mido.MidiFile(rewrite(path, eager)[0]).tracks[2] == mido.MidiFile(path).tracks[2]
    with pytest.raises(AvaError, match=r"track 3 has no pitched notes\. Choose from 1, 2"):
        rewrite(path, eager, tracks=[2])


def test_running_out_of_channels(midi_file, eager):
    assert rewrite(midi_file([(0, 2, 50 + i, 0) for i in range(17)]), eager)[2] == 2
    with pytest.raises(AvaError, match="none is free"):
        rewrite(midi_file(MELODY, [(0, 2, 40, c) for c in range(16)]), eager, tracks=[0])


def test_written_bends_are_kept_with_their_range(midi_file, eager):
    setup = [
        (0, mido.Message("control_change", control=c, value=v))
        for c, v in ((101, 0), (100, 0), (6, 24))
    ]
    bends = [(beat, mido.Message("pitchwheel", pitch=p)) for beat, p in ((1, 1024), (4, 2048))]
    out, _, _ = rewrite(midi_file([*setup, *bends, (0, 2, 60, 0), (4, 2, 60, 0)]), eager)
    pressed, moved = (np.array(note["pitch"])[:, 1] for note in listen(out))
    assert pressed[[0, -1]] == pytest.approx([60, 63], abs=0.01)
    assert moved.mean() == pytest.approx(66, abs=0.2)
    assert moved.std() > 0.1


def test_tracks_that_take_turns_are_one_melody(midi_file, eager):
    tracks = [[(beat, beats, key, i) for beat, beats, key, _ in MELODY[i::3]] for i in range(3)]
    assert len(rewrite(midi_file(*tracks), eager)[1]) == 1
    duet = [(beat, beats, key - 12, 1) for beat, beats, key, _ in MELODY]
    assert len(rewrite(midi_file(MELODY, duet), eager)[1]) == 2


def test_seed_amount_and_switches(midi_file, eager):
    score = read_midi(midi_file(MELODY))

    def play(**options):
        return strokes_to_curve(play_score(score, eager, **options)).midi.numpy()[:1700]

    plain = np.take(KEYS, (np.arange(1700) * 256 / 44100).astype(int))
    assert play(amount=0) == pytest.approx(plain, abs=1e-4)
    assert np.array_equal(play(seed=3), play(seed=3))
    assert not np.array_equal(play(seed=3), play(seed=4))
    shaken, slid = play(portamento=False) - plain, play(vibrato=False) - plain
    assert (play(portamento=False, amount=2) - plain).std() == pytest.approx(
        2 * shaken.std(), rel=0.03
    )
    assert np.median(np.abs(slid)) < 0.03 < np.median(np.abs(shaken))
    assert np.abs(play(vibrato=False, amount=2) - plain).sum() > 1.3 * np.abs(slid).sum()


def test_the_built_in_synthesiser_plays_the_curve(midi_file, eager):
    strokes = play_score(read_midi(midi_file(MELODY[:4])), eager)
    assert pitch_error(strokes_to_audio(strokes, 16000), 16000, strokes_to_curve(strokes)).p90 < 3


def test_fluidsynth_plays_yueding_in_the_style(data, program, tmp_path, erhu):
    program("fluidsynth")
    score = read_midi(data / "midi" / "Yueding.mid")
    strokes = play_score(score, erhu)
    write_strokes(tmp_path / "out.mid", score, strokes, program=STEADY_PROGRAM)
    sound = fluidsynth(tmp_path / "out.mid", 22050)
    assert pitch_error(sound, 22050, strokes_to_curve(strokes).crop(0, 10000)).median <= 5
    vibratos = [v for v in analyze(sound, sample_rate=22050).vibratos if v.rate_hz]
    for name, tolerance in (("rate_hz", 0.1), ("extent_st", 0.15)):
        heard = np.median([getattr(vibrato, name) for vibrato in vibratos])
        assert heard == pytest.approx(erhu.vibrato.parameters.median(name), rel=tolerance)
