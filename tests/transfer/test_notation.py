"""What a MusicXML score's signs become in the MIDI file that is written, as mido reads it."""

import mido
import pytest

from ava_torch.cli.main import main
from ava_torch.transfer import play_score, read_midi, read_score, strokes_to_audio
from tests.notation import BACKWARD, note, time, words
from tests.transfer.test_score import listen


def transferred(path, *flags):
    out = path.with_name("out.mid")
    assert main(["transfer", str(path), "--style=erhu", f"--output={out}", *flags]) == 0
    return out


def messages(path, kind):
    """Each with its time in quarter notes."""
    file, tick = mido.MidiFile(path), 0
    for message in mido.merge_tracks(file.tracks):
        tick += message.time
        if message.type == kind:
            yield tick / file.ticks_per_beat, message


def test_time_signatures_put_a_daws_barlines_on_the_scores(musicxml_file):
    change = f"<attributes>{time(6, 8)}</attributes>"
    bars = [note("G4", 1), note("C5", 3), note("D5", 2) + BACKWARD, note("E5", 1)]
    out = transferred(musicxml_file([*bars, change + note("F5", 3)], attributes=time(3, 4)))
    found = [(at, m.numerator, m.denominator) for at, m in messages(out, "time_signature")]
    assert found == [(0, 1, 4), (1, 3, 4), (13, 6, 8)]
    assert [(n.bar, n.beat) for n in read_midi(out).notes][:1] == [("0", 3)]


def test_key_signatures_are_at_concert_pitch(musicxml_file):
    clarinet = "<key><fifths>2</fifths></key><transpose><chromatic>-2</chromatic></transpose>"
    change = "<attributes><key><fifths>-1</fifths><mode>minor</mode></key></attributes>"
    out = transferred(musicxml_file([note("D4"), change + note("D4")], attributes=clarinet))
    assert [(at, m.key) for at, m in messages(out, "key_signature")] == [(0, "C"), (4, "Cm")]


def test_quarter_tones_sound_in_every_part(musicxml_file):
    path = musicxml_file([note("E4", alter=-0.5), note("B4", alter=-0.5)], [note("C3", alter=0.5)])
    heard = listen(transferred(path, "--amount=0", "--track=1"))
    pitches = sorted(played["pitch"][-1][1] for played in heard)
    assert pitches == pytest.approx([48.5, 63.5, 70.5], abs=0.01)


def test_plucked_notes_are_each_attacked_until_arco(musicxml_file, erhu):
    bar = "".join(note(name, 1) for name in ("A4", "C5", "B4", "D5"))
    path = musicxml_file([words("pizz.") + bar, *[bar] * 3, words("arco") + bar], name="Violin")
    heard = listen(transferred(path, "--seed=1"))
    assert [played["program"] for played in heard[:17]] == [45] * 16 + [40]
    for played in heard[:16]:  # A vibrato returns to its note, and a slide does not.
        edges = [played["pitch"][edge][1] for edge in (0, -1)]
        assert edges == pytest.approx([played["on"].note] * 2, abs=0.5)
    sound = strokes_to_audio(play_score(read_score(path), erhu)[:1], 8000)
    assert sound[:800].std() > 4 * sound[3000:3800].std()


@pytest.mark.parametrize("flag", ["--no-portamento", "--amount=0"])
def test_a_glissando_can_be_switched_off(musicxml_file, flag):
    start, stop = (f'<glissando type="{end}"/>' for end in ("start", "stop"))
    path = musicxml_file([note("A4", 2, start) + note("E5", 2, stop)])
    assert [played["on"].note for played in listen(transferred(path, flag))] == [69, 76]


def test_each_marking_that_is_not_played_is_named_once(musicxml_file, capsys):
    spread = note("D5", marks="<arpeggiate/>")
    bars = [words("pizz.") + note("A4"), spread, words("dolce") + spread, words("Dolce.") + spread]
    transferred(musicxml_file([*bars, "<barline><fermata/></barline>" + BACKWARD]))
    assert capsys.readouterr().err == (
        "ava: these markings of the score are not played: arpeggio (bar 2), 'dolce' (bar 3).\n"
    )
