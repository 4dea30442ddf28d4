"""The pedal, drums and MPE: what else decides how a channel's notes sound."""

import mido
import numpy as np
import pytest

from ava_torch.cli.main import main
from ava_torch.score.lines import unbent_parts
from ava_torch.transfer import play_score, read_midi, strokes_to_audio, write_strokes

MELODY = [(2 * i, 2, key, 0) for i, key in enumerate([62, 65, 67, 70, 67, 64, 62, 59, 62, 65])]


def control(number, value, channel=0, beat=0):
    return beat, mido.Message("control_change", control=number, value=value, channel=channel)


def parameter(number, value, channel):
    return [control(101, 0, channel), control(100, number, channel), control(6, value, channel)]


def bend(value, channel):
    return 0, mido.Message("pitchwheel", pitch=value, channel=channel)


def exclusive(text):
    return 0, mido.Message("sysex", data=bytes.fromhex(text))


def rewritten(path, style, mpe=False, **options):
    score = read_midi(path)
    write_strokes(
        out := path.with_name("out.mid"), score, play_score(score, style, **options), mpe=mpe
    )
    return read_midi(out)


def pedalled(count):
    return [
        control(64, 127),
        *((i, 1, 50 + 2 * i, 0) for i in range(count)),
        control(64, 0, beat=count + 2),
    ]


def test_a_pedalled_note_sounds_on_at_its_own_pitch(midi_file, erhu):
    path = midi_file(pedalled(5))
    parts = rewritten(path, erhu).parts
    assert [[note.key for note in part.notes] for part in parts] == [[50], [52], [54], [56], [58]]
    assert [n.end_s + n.pedal_s for p in parts for n in p.notes] == pytest.approx(
        [3.5] * 5, abs=0.01
    )
    sound = strokes_to_audio(play_score(read_midi(path), erhu, amount=0), 8000)
    spectrum = np.abs(np.fft.rfft(sound[20800:27200].numpy() * np.hanning(6400), 8000))
    assert spectrum[147] > 20 * spectrum[120]  # The first key, long after it rose.


def test_running_out_of_channels_under_the_pedal_is_said(midi_file, capsys):
    path = midi_file(pedalled(20))
    assert main(["transfer", str(path), "--style=erhu", f"--output={path}.mid"]) == 0
    assert "channels ran out, so 5 notes" in capsys.readouterr().err


@pytest.mark.parametrize(
    "declaration",
    [
        control(0, 127, 10),
        control(0, 120, 10),
        exclusive("41 10 42 12 40 1a 15 01 10"),
        exclusive("43 10 4c 08 0a 07 02"),
    ],
    ids=["XG bank", "GM2", "GS", "XG part mode"],
)
def test_drums_are_left_alone_on_any_channel(midi_file, erhu, declaration):
    kit = (0, mido.Message("program_change", channel=10))
    path = midi_file(MELODY, [declaration, kit, *((i, 1, 36 + i % 3, 10) for i in range(20))])
    assert rewritten(path, erhu).parts[-1] == read_midi(path).parts[-1]


@pytest.mark.parametrize("channel", [1, 7, 14])
def test_a_zone_does_not_swallow_another_part(midi_file, erhu, channel):
    path = midi_file(MELODY, [bend(4096, channel), (0, 20, 40, channel)])
    melody, bass = rewritten(path, erhu, mpe=True, tracks=[0], portamento=False).parts
    assert [note.pitch_midi for note in bass.notes] == [41]
    assert melody.notes[0].pitch_midi == pytest.approx(62, abs=0.5)


def test_a_zone_of_fifteen_members_is_one_part(midi_file):
    (part,) = read_midi(
        midi_file([*parameter(6, 15, 0), *((c, 1, 60, c) for c in range(1, 16))])
    ).pitched_parts
    assert len(part.notes) == 15


def test_a_members_bend_range_holds_for_the_zone(midi_file):
    notes = [bend(2048, 1), bend(2048, 2), (0, 1, 60, 1), (1, 1, 60, 2)]
    (part,) = read_midi(midi_file([*parameter(6, 4, 0), *parameter(0, 4, 1), *notes])).parts
    assert [note.pitch_midi for note in part.notes] == [61, 61]


@pytest.mark.parametrize("mpe", [False, True])
def test_our_own_output_is_one_players(midi_file, erhu, mpe):
    written = rewritten(midi_file(MELODY), erhu, mpe, seed=1)
    assert sum(len(part.notes) for part in written.parts) < len(MELODY)
    (part,) = unbent_parts(written.parts)
    long = [note for note in part.notes if note.end_s - note.start_s > 0.4]
    assert [round(note.pitch_midi) for note in long] == [key for _, _, key, _ in MELODY]
    assert [note.start_s for note in long] == pytest.approx(range(len(MELODY)), abs=0.25)


def test_our_own_chords_are_one_players_and_a_duet_is_two(midi_file, erhu):
    chords = [*MELODY, *((beat, beats, key - 5, 0) for beat, beats, key, _ in MELODY)]
    assert len(unbent_parts(rewritten(midi_file(chords), erhu).parts)) == 1
    duet = [*MELODY, *((beat, beats, key - 5, 1) for beat, beats, key, _ in MELODY)]
    assert len(unbent_parts(read_midi(midi_file(duet)).parts)) == 2


@pytest.mark.parametrize("mpe", [False, True])
def test_a_full_zone_keeps_each_notes_pressure(midi_file, erhu, mpe):
    events = [*parameter(6, 15, 0), *((c, 1, 59 + c, c) for c in range(1, 16))]
    for c in range(1, 16):
        events += [
            (c + i / 4, mido.Message("aftertouch", channel=c, value=c + 30 * i)) for i in range(4)
        ]
    (part,) = rewritten(midi_file(events), erhu, mpe).parts
    assert [note.key for note in part.notes] == [*range(60, 75)]
    last = [127 * 10 ** (note.automation[-1].gain_db / 40) for note in part.notes]
    assert last == pytest.approx(range(91, 106))


@pytest.mark.parametrize("mpe", [False, True])
def test_a_masters_wheel_and_pedal_hold_for_its_zone(midi_file, erhu, mpe):
    master = [*parameter(6, 2, 0), bend(4096, 0), control(64, 127), control(64, 0, beat=6)]
    path = midi_file([*master, (0, 2, 60, 1), (2, 2, 64, 2)])
    for score in (read_midi(path), rewritten(path, erhu, mpe, amount=0)):
        heard = [(round(n.pitch_midi, 1), n.pedal_s) for p in score.parts for n in p.notes]
        assert heard == [(61, 2), (65, 1)]


def program(number, channel):
    return 0, mido.Message("program_change", program=number, channel=channel)


@pytest.mark.parametrize("mpe", [False, True])
@pytest.mark.parametrize(
    ("instrument", "keys", "beats", "own_track"),
    [
        (40, (24, 25), 0.2, False),
        (40, (0, 14), 9, True),
        (0, (24, 25), 0.2, False),
        (43, (96, 98), 0.2, False),
    ],
)
def test_each_notes_channel_has_had_its_key_switch(
    midi_file, erhu, mpe, instrument, keys, beats, own_track
):
    melody = [program(instrument, 0), *MELODY]
    switches = [(0, beats, keys[0], 0), (9.9, beats, keys[1], 0)]
    path = midi_file(switches, melody) if own_track else midi_file(switches + melody)
    assert len(rewritten(path, erhu, mpe, portamento=False).notes) == len(MELODY)
    switched, heard = {}, []
    for message in mido.MidiFile(path.with_name("out.mid")):
        if message.type == "note_on" and message.velocity and message.note in keys:
            switched[message.channel] = message.note
        elif message.type == "note_on" and message.velocity:
            heard.append(switched.get(message.channel))
    assert heard == [keys[0]] * 5 + [keys[1]] * 5


@pytest.mark.parametrize(("instrument", "key", "beats"), [(0, 24, 2), (0, 43, 0.2), (40, 43, 2)])
def test_a_bass_note_is_no_key_switch(midi_file, instrument, key, beats):
    score = read_midi(midi_file([program(instrument, 0), (0, beats, key, 0), *MELODY]))
    assert score.notes[0].key == key


@pytest.mark.parametrize("home", [0, 3])
@pytest.mark.parametrize(("chosen", "expected"), [(None, 40), (79, 79)])
def test_the_master_channel_gets_the_program_the_pedal_and_the_volume(
    midi_file, erhu, home, chosen, expected
):
    setup = [program(40, home), control(7, 90, home), control(64, 127, home, beat=1)]
    score = read_midi(path := midi_file([program(5, 0)], [*setup, (0, 2, 60, home)]))
    write_strokes(path, score, play_score(score, erhu), mpe=True, program=chosen)
    told = [m for m in mido.MidiFile(path) if getattr(m, "channel", None) == 0]
    assert [m.program for m in told if m.type == "program_change"][-1] == expected
    controls = [(m.control, m.value) for m in told if m.type == "control_change"]
    assert [pair for pair in controls if pair[0] in (7, 64)] == [(7, 90), (64, 127)]


def test_a_zone_for_two_instruments_is_warned_of(midi_file, erhu, caplog):
    path = midi_file([program(40, 0), *MELODY], [program(42, 1), (0, 20, 43, 1)])
    rewritten(path, erhu, mpe=True)
    assert "write a file for each part" in caplog.text


@pytest.mark.parametrize("mpe", [False, True])
def test_members_inherit_the_masters_program_and_volume(midi_file, erhu, mpe):
    swell = [control(7, 40 + 20 * i, beat=i) for i in range(4)]
    path = midi_file([program(42, 0), *parameter(6, 2, 0), *swell, (0, 2, 60, 1), (2, 2, 64, 2)])
    for score in (read_midi(path), rewritten(path, erhu, mpe, amount=0)):
        assert {part.program for part in score.parts} == {42}
        last = score.notes[-1].automation[-1].gain_db
        assert last == pytest.approx(40 * np.log10(100 / 127))
