"""Ornaments, changes of tempo, accents and breaths, as mido reads them from what is written."""

from itertools import pairwise

import numpy as np
import pytest

from ava_torch.transfer import read_score
from tests.notation import BACKWARD, direction, ending, note, rest, time, words
from tests.transfer.test_notation import messages, transferred
from tests.transfer.test_score import listen

SLOW = '<sound tempo="60"/>'
SCALE = "".join(note(name, 1) for name in ("G4", "A4", "B4", "C5"))


def ornament(tag, *accidentals, attributes=""):
    marks = "".join(f"<accidental-mark>{name}</accidental-mark>" for name in accidentals)
    return f"<ornaments><{tag} {attributes}/>{marks}</ornaments>"


def wave(kind, attributes=""):
    return f'<ornaments><wavy-line type="{kind}" {attributes}/></ornaments>'


def tremolo(strokes, kind="single"):
    return f'<ornaments><tremolo type="{kind}">{strokes}</tremolo></ornaments>'


@pytest.fixture
def play(musicxml_file):
    """What is heard of some bars at 60 to the quarter, with no style unless the flags give one."""

    def heard(bars, *others, flags=("--amount=0",), **options):
        path = musicxml_file([SLOW + bars[0], *bars[1:]], *others, **options)
        return listen(transferred(path, *flags))

    return heard


def keys(heard):
    return [played["on"].note for played in heard]


def beats_s(heard):
    return np.diff([played["start_s"] for played in heard])


def span_st(played):
    return np.ptp([pitch for _, pitch in played["pitch"]])


@pytest.mark.parametrize(
    ("marks", "fifths", "expected"),
    [
        (ornament("mordent"), 0, [69, 67, 69]),
        (ornament("mordent"), 3, [69, 68, 69]),
        (ornament("mordent", "sharp", attributes='long="yes"'), 0, [69, 68, 69, 68, 69]),
        (ornament("inverted-mordent"), -1, [69, 70, 69]),
        (ornament("inverted-mordent", "natural"), -1, [69, 71, 69]),
        (ornament("turn"), 0, [71, 69, 67, 69]),
        (ornament("turn", "flat", "sharp"), 0, [70, 69, 68, 69]),
        (ornament("inverted-turn"), 0, [67, 69, 71, 69]),
        (ornament("delayed-turn"), 0, [69, 71, 69, 67, 69]),
        (ornament("delayed-inverted-turn"), 0, [69, 67, 69, 71, 69]),
    ],
)
def test_mordents_and_turns_take_their_notes_from_the_key(play, marks, fifths, expected):
    key = f"<key><fifths>{fifths}</fifths></key>"
    *figure, after = play([note("A4", 2, marks) + note("D5", 2)], attributes=key)
    assert keys(figure) == expected
    assert (figure[0]["start_s"], after["start_s"]) == pytest.approx((0, 2))
    assert max(played["end_s"] - played["start_s"] for played in figure) > 1.6


@pytest.mark.parametrize(
    ("marks", "opening"),
    [
        (ornament("trill-mark"), [74, 76]),
        (ornament("trill-mark", "flat"), [74, 75]),
        (ornament("trill-mark") + "<accidental-mark>flat</accidental-mark>", [74, 75]),
        (ornament("trill-mark", attributes='trill-step="half" start-note="upper"'), [75, 74]),
        (wave("start") + wave("stop"), [74, 76]),
    ],
)
def test_a_trill_fills_its_note_and_ends_on_it(play, marks, opening):
    *trill, after = play([note("D5", 2, marks) + note("G4", 2)])
    assert keys(trill) == (opening * 20)[: len(trill)]
    assert 22 <= len(trill) <= 32
    assert (keys(trill)[-1], after["start_s"]) == (74, pytest.approx(2))


def test_a_wavy_line_trills_each_note_under_it(play):
    bar = note("E5", 1, ornament("trill-mark") + wave("start")) + note("G5", 1)
    heard = play([bar + note("B5", 1, wave("stop")) + note("D5", 1)])
    by_beat = [{p["on"].note for p in heard if int(p["start_s"] + 0.01) == b} for b in range(4)]
    assert by_beat == [{76, 77}, {79, 81}, {83, 84}, {74}]


def test_a_wavy_line_for_vibrato_is_no_trill(musicxml_file):
    marks = wave("start", 'smufl="wiggleVibrato"') + wave("stop")
    score = read_score(musicxml_file([words("non vib.") + note("E5", marks=marks), note("E5")]))
    assert [n.markings for n in score.notes] == [{"con vib."}, {"senza vib."}]


def test_an_ornament_begins_at_its_own_notehead_and_a_trill_runs_through_a_tie(play):
    start, stop = (f'<tie type="{end}"/>' for end in ("start", "stop"))
    trill = ornament("trill-mark")
    late = play([note("D5", 2, after=start) + note("D5", 2, trill, after=stop)])
    assert late[1]["start_s"] == pytest.approx(2.07, abs=0.02)
    whole = play([note("D5", 2, trill, after=start) + note("D5", 2, after=stop)])
    assert beats_s(whole).max() < 0.1 < 3.9 < whole[-1]["start_s"]


@pytest.mark.parametrize(
    ("beats", "strokes", "count"), [(2, 1, 4), (2, 2, 8), (1, 3, 8), (0.5, 1, 2), (2, 0, 24)]
)
def test_a_tremolo_repeats_its_note(play, beats, strokes, count):
    heard = play([note("A4", beats, tremolo(strokes))])
    assert keys(heard) == [69] * count
    assert beats_s(heard) == pytest.approx(beats / count, abs=0.002)


def test_a_tremolo_between_two_notes_shares_their_time(play):
    heard = play([note("A4", 1, tremolo(2, "start")) + note("C5", 1, tremolo(2, "stop"))])
    assert keys(heard) == [69, 72] * 4
    assert beats_s(heard) == pytest.approx(0.25)


def test_a_part_that_gets_no_style_plays_its_ornaments_too(play):
    heard = play([note("A5")], [note("A3", marks=ornament("mordent"))], flags=["--track=1"])
    assert sorted(keys(heard)) == [55, 57, 57, 81]


def test_the_quick_notes_of_an_ornament_neither_slide_nor_shake(play):
    marks = (ornament("trill-mark"), ornament("turn"), ornament("delayed-turn"), tremolo(1))
    bars = [words("molto vib.") + note("G4", 2) + note("D5", 2, mark) for mark in marks]
    heard = play(bars * 2, flags=["--amount=2"])
    quick = [played for played in heard if played["end_s"] - played["start_s"] < 0.5]
    assert len(quick) == 2 * (27 + 3 + 4 + 4)
    assert max(map(span_st, quick)) < 0.35
    assert np.median([span_st(played) for played in heard if played not in quick]) > 0.5


def test_words_about_vibrato_set_its_extent_on_every_note(play):
    def spans_st(text):
        bars = [words(text) + note("A4", 3) + rest(1), *[note("A4", 3) + rest(1)] * 7]
        return np.array([span_st(p) for p in play(bars, flags=["--no-portamento"])])

    senza, poco, con, molto = map(spans_st, ("senza vib.", "poco vib.", "con vib.", "molto vib."))
    assert senza.max() < 0.35 < con.min()
    # The span includes the fine motion, which is not halved.
    assert 0.45 < np.median(poco / con) < 0.65
    assert np.median(molto / con) == pytest.approx(1.5, abs=0.1)


def test_a_fermata_is_held_in_the_tempo_map(musicxml_file):
    bars = [SLOW + note("A4", 3), note("C5", 3, "<fermata/>"), note("G4", 3)]
    out = transferred(musicxml_file(bars, attributes=time(3, 4)), "--amount=0")
    assert [at for at, _ in messages(out, "note_on")] == [0, 3, 6]
    tempi = [(at, message.tempo / 1e6) for at, message in messages(out, "set_tempo")]
    assert tempi == [(0, 1), (3, 2), (6, 1)]


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        (
            note("A5", marks="<fermata/>"),
            SCALE.replace("</notations></note>", "<fermata/></notations></note>"),
            [2, 2, 2, 2],
        ),
        (note("A5", marks="<fermata/>"), SCALE, [1, 1, 1, 4]),
        (note("A5", 2) + note("A5", 2, "<fermata/>"), SCALE, [1, 1, 1, 3]),
        (rest(4) + "<barline><fermata/></barline>", SCALE, [1, 1, 1, 2]),
        (note("A5", 1, "<fermata>angled</fermata>") + rest(3), SCALE, [1.5, 1, 1, 1]),
    ],
)
def test_all_parts_hold_a_fermata_once_and_together(play, first, second, expected):
    heard = play([first, rest(4)], [second, note("G4")])
    assert beats_s([p for p in heard if p["on"].note < 80]) == pytest.approx(expected)


def test_a_fermata_before_a_leap_does_not_slow_what_follows(play):
    held = note("A4", marks="<fermata/>")
    first = ending(1, "start") + note("B4") + ending(1, "stop") + BACKWARD
    heard = play([held, first, ending(2, "start") + note("C5"), note("D5")])
    assert beats_s(heard) == pytest.approx([8, 4, 8, 4])


@pytest.mark.parametrize(
    ("change", "back", "sign"),
    [
        ("rit.", "a tempo", 1),
        ("Poco rallentando", "Tempo I", 1),
        ("langsamer werdend", "im Zeitmaß", 1),
        ("Cédez", "au Mouvt", 1),
        ("slowing down", "in time", 1),
        ("accel. poco a poco", "a tempo", -1),
        ("allmählich schneller", "Erstes Tempo", -1),
        ("en pressant", "1er Mouvement", -1),
    ],
)
def test_the_tempo_changes_gradually_and_comes_back(play, capsys, change, back, sign):
    beats = beats_s(play([SCALE, words(change) + SCALE, SCALE, words(back) + SCALE]))
    assert [*beats[:4], *beats[12:]] == pytest.approx([1] * 7)
    assert all(sign * (later - beat) > 0.01 for beat, later in pairwise(beats[3:12]))
    assert 1.15 < beats[11] ** sign < 1.5
    assert not capsys.readouterr().err


def test_a_change_of_tempo_leads_to_the_next_mark(play):
    beats = beats_s(play([words("accel.") + SCALE, SCALE, '<sound tempo="150"/>' + SCALE]))
    assert (np.diff(beats[:9]) < 0).all()
    assert beats[7:] == pytest.approx(0.4, abs=0.02)


def test_the_tempo_that_is_reached_holds_until_a_tempo_or_a_fermata(play):
    start, stop = (direction(f'<dashes type="{end}"/>') for end in ("start", "stop"))
    slowing = words("rit.") + start + SCALE + stop
    beats = beats_s(play([slowing, SCALE, note("D5", marks="<fermata/>"), SCALE]))
    assert beats[4:] == pytest.approx([1.45] * 4 + [11.6, 1, 1, 1], abs=0.002)


def test_a_rit_that_has_a_tempo_of_its_own_is_not_played_twice(play):
    bars = [SCALE, words("rit.", 'tempo="40"') + SCALE, words("a tempo") + SCALE]
    assert beats_s(play(bars)) == pytest.approx([1] * 4 + [1.5] * 4 + [1] * 3)


def test_senza_rit_changes_nothing(play):
    assert beats_s(play([words("senza rit.") + SCALE])) == pytest.approx(1)


def test_an_accent_is_louder_and_a_breath_is_a_gap(play):
    signs = ("tenuto", "accent", "strong-accent", "breath-mark", "tenuto")
    heard = play([note("A4", marks=f"<articulations><{sign}/></articulations>") for sign in signs])
    assert [played["on"].velocity for played in heard] == [80, 96, 104, 80, 80]
    gaps_s = [after["start_s"] - before["end_s"] for before, after in pairwise(heard)]
    assert gaps_s == pytest.approx([0, 0, 0, 0.25])


def test_no_slide_crosses_a_breath(play):
    breath = "<articulations><breath-mark/></articulations>"
    heard = play([note("A4", 4, breath), note("D5", 4, breath)] * 6, flags=["--seed=1"])
    assert keys(heard) == [69, 74] * 6


@pytest.mark.parametrize(
    ("name", "flags", "said"),
    [
        ("Violin", [], "2 notes are outside the range of the instrument of 'Violin', G3 to A7"),
        ("Cello", ["--program=74"], "2 notes are outside the range of program 74, B3 to D7"),
        ("Cello", [], ""),
    ],
)
def test_notes_out_of_range_are_played_with_a_warning(play, capsys, name, flags, said):
    bars = [note("A4"), note("C3", 2) + note("D3", 2)]
    assert keys(play(bars, name=name, flags=["--amount=0", *flags])) == [69, 48, 50]
    error = capsys.readouterr().err
    assert f"{said}, first C3 in bar 2." in error if said else not error
