"""What notation programs write for playback: it is either played, or named."""

import mido
import pytest

from ava_torch.following import follow
from ava_torch.io.musicxml.notation import read_notation
from ava_torch.transfer import load_style, play_score, read_score, write_strokes
from tests.following.playing import analysis_of, bars_of, tune
from tests.notation import BACKWARD, FORWARD, direction, document, ending, note, rest, time, words

C, D, E = (note(f"{step}4") for step in "CDE")
SIXTY = '<sound tempo="60"/>'
START, STOP = '<tie type="start"/>', '<tie type="stop"/>'
BACK = "<backup><duration>4</duration></backup>"
TRILL = "<ornaments><trill-mark/></ornaments>"


@pytest.fixture
def read(musicxml_file):
    return lambda *parts, **options: read_score(musicxml_file(*parts, **options))


def having(attributes, element):
    return element.replace("<note>", f"<note {attributes}>")


def keys(score):
    return [own.key for own in score.notes]


def times(score):
    return [(round(own.start_s, 3), round(own.end_s, 3)) for own in score.notes]


def named(score):
    return [marking.name for marking in score.other_markings]


def style(content, staff=""):
    number = staff and f'number="{staff}"'
    return f"<attributes><measure-style {number}>{content}</measure-style></attributes>"


def simile(kind, bars="", staff=""):
    return style(f'<measure-repeat type="{kind}">{bars}</measure-repeat>', staff)


EMPTY = rest(4, whole=True)


@pytest.mark.parametrize(
    ("bars", "expected"),
    [
        ([C, simile("start", 1) + EMPTY, EMPTY, simile("stop") + EMPTY, D], [60, 60, 60, 62]),
        ([C, D, simile("start", 2) + EMPTY, "", "", "", simile("stop") + E], [60, 62] * 3 + [64]),
        ([C, simile("start", 1) + C, C, simile("stop") + D], [60, 60, 60, 62]),
        ([C, simile("start", 1), D, EMPTY], [60, 60, 62]),
        ([C, simile("start", 1) + EMPTY + BACKWARD], [60] * 4),
    ],
    ids=["one bar", "two bars", "with its notes", "no end", "in a repeat"],
)
def test_a_percent_sign_repeats_the_bars_before(read, bars, expected):
    score = read(bars)
    assert keys(score) == expected
    assert {end - start for start, end in times(score)} == {2}


def test_a_percent_sign_on_one_staff_and_in_new_divisions(musicxml_file):
    upper, lower = "<staff>1</staff>", "<staff>2</staff>"
    first = note("C5", after=upper) + BACK + note("C3", 2, after=lower) + note("G3", 2, after=lower)
    second = "<attributes><divisions>2</divisions></attributes>" + simile("start", 1, staff=2)
    second += note("D5", 8, after=upper) + BACK * 2
    second += f"<note><rest/><duration>8</duration>{lower}</note>"
    score = read_score(path := musicxml_file([first, second]))
    played = [(own.start_s, own.key) for own in score.notes]
    assert played == [(0, 48), (0, 72), (1, 55), (2, 48), (2, 74), (3, 55)]
    assert read_notation(path, score).note_names()[score.notes[-1].id] == "G3"


@pytest.mark.parametrize(
    "sign", ['<sound forward-repeat="yes"/>', words("", 'forward-repeat="yes"')]
)
def test_a_repeat_may_start_at_a_sound(read, sign):
    assert keys(read([C, sign + D, E + BACKWARD])) == [60, 62, 64, 62, 64]


def test_a_note_may_be_for_some_passes_only(read, caplog):
    assert keys(read([having('time-only="2"', C), D + BACKWARD])) == [62, 60, 62]
    thrice = BACKWARD.replace("/>", ' times="3"/>')
    assert keys(read([having('time-only="1, 3"', C), D + thrice])) == [60, 62, 62, 60, 62]
    first = ending(1, "start") + D + ending(1, "stop") + BACKWARD
    second = ending(2, "start") + having('time-only="2"', E) + ending(2, "stop")
    assert keys(read([C, first, second])) == [60, 62, 60, 64]
    assert not caplog.text
    assert keys(read([C, having('time-only="2"', D)])) == [60]
    assert "bar 2 is for a time through that never comes" in caplog.text


def test_a_note_for_the_second_pass_is_followed(musicxml_file):
    played = tune(6, seed=1)
    bars = bars_of(played)
    bars[2], bars[5] = having('time-only="2"', bars[2]), bars[5] + BACKWARD
    first_time = [*played[:8], *[None] * 4, *played[12:]]
    match = follow(analysis_of(first_time + played), musicxml_file(bars)).match
    assert [own.status for own in match.notes] == ["heard"] * 44


@pytest.mark.parametrize(("on_start", "on_stop"), [(True, True), (True, False), (False, True)])
def test_a_tie_may_be_for_one_pass_only(read, on_start, on_stop):
    start, stop = (
        tie.replace("/>", ' time-only="2"/>') if is_on else tie
        for tie, is_on in ((START, on_start), (STOP, on_stop))
    )
    score = read([note("C4", after=start), note("C4", after=stop) + BACKWARD])
    assert times(score) == [(0, 2), (2, 4), (4, 8)]


@pytest.mark.parametrize(("passes", "lengths_s"), [("2", [2, 2, 2, 4, 4]), ("1", [2, 4, 2, 2, 2])])
def test_a_tempo_may_be_for_one_pass_only(read, passes, lengths_s):
    score = read([C, f'<sound tempo="60" time-only="{passes}"/>' + D + BACKWARD, E])
    assert [end - start for start, end in times(score)] == lengths_s


@pytest.mark.parametrize(
    ("first", "second", "count"),
    [
        (note("C4", after=START), C, 1),
        (note("C4", marks='<tied type="start"/>'), C, 1),
        (note("C4", after=START), D, 2),
        (note("C4", after=START), rest(1) + note("C4", 3), 2),
        (note("C4", after=START, marks='<tied type="let-ring"/>'), C, 2),
    ],
)
def test_a_tie_needs_no_stop(read, first, second, count):
    assert len(read([first, second]).notes) == count


@pytest.mark.parametrize("sign", [TRILL, "<ornaments><mordent/></ornaments>"])
def test_hidden_notes_that_spell_out_an_ornament_do_not_double_it(read, sign):
    quick = [note(name, 0.5, after="<voice>2</voice>") for name in ("A4", "B4") * 4]
    hidden = BACK + having('print-object="no"', "".join(quick))
    assert keys(read([note("A4", marks=sign) + hidden])) == [69]
    assert keys(read([having('dynamics="0"', note("A4", marks=sign)) + hidden])) == [69, 71] * 4
    assert keys(read([note("C3", marks=sign) + hidden])) == [48, *[69, 71] * 4]


def test_dynamics_set_the_velocity_and_nought_is_silent(read):
    sforzando = direction("<dynamics><sf/></dynamics>", '<sound dynamics="124"/>')
    bars = ['<sound dynamics="30"/>' + C, having('dynamics="140"', D), having('dynamics="0"', E)]
    bars += [
        sforzando + C,
        words("", 'dynamics="0"') + D,
        direction("<dynamics><f/></dynamics>") + E,
    ]
    played = [(own.start_s, own.velocity) for own in read(bars).notes]
    assert played == [(0, 27), (2, 126), (6, 27), (10, 96)]


@pytest.mark.parametrize(
    "bars",
    [
        [note("B4", 1, after="<stem>none</stem><notehead>slash</notehead>") * 4, D],
        [style('<slash type="start"/>') + note("B4"), style('<slash type="stop"/>') + D],
    ],
)
def test_slashes_are_no_notes(read, bars):
    score = read([C, *bars])
    assert (keys(score), times(score)[1], named(score)) == ([60, 62], (4, 6), ["slashes"])


@pytest.mark.parametrize(
    ("content", "rate"),
    [
        *(
            (f"<words>{text}</words>", rate)
            for text, rate in {
                "♩ = 50": 50,
                "Lento (♩. = c. 50)": 75,
                "♪=ca.100-108": 50,
                "\U0001d15e = 40": 80,
                "\U0001d158\U0001d165\U0001d16e\U0001d16d = 80": 60,
                "\ueca5 \uecb7 = 40": 60,
                "\ue1d3 ≈ 36,5": 73,
                "♩+♪ = 60": 90,
                "Allegro q. = 60": 90,
                "h = 44": 88,
                "dotted quarter note = 44": 66,
                "M.M. ♩=72": 72,
                "96 bpm": 96,
                "♩＝５０": 50,
                "♩ = ♪": 120,
                "♩ = 3 ♪": 120,
                "a = 415": 120,
                "scordatura: 1 = D": 120,
                "1st string: E = 660 Hz": 120,
            }.items()
        ),
        ("<words>Largo </words><symbol>metNoteHalfUp</symbol><words> = 30</words>", 60),
        ("<words>\ueca7</words></direction-type><direction-type><words>= 90</words>", 45),
        (
            "<metronome><beat-unit>quarter</beat-unit><beat-unit-tied><beat-unit>eighth</beat-unit>"
            "<beat-unit-dot/></beat-unit-tied><per-minute>60</per-minute></metronome>",
            105,
        ),
    ],
)
def test_a_metronome_mark_however_it_is_typed(read, content, rate):
    score = read([direction(content) + C])
    assert 240 / score.duration_s == pytest.approx(rate, rel=1e-5)
    assert bool(named(score)) == (rate == 120)


def grace(name, attribute):
    return note(name, 0, before=f"<grace {attribute}/>")


@pytest.mark.parametrize(
    ("graces", "expected"),
    [
        (grace("E4", 'steal-time-following="50"'), [(0, 2), (2, 3), (3, 4), (4, 8)]),
        (grace("E4", 'steal-time-previous="25"'), [(0, 1.5), (1.5, 2), (2, 4), (4, 8)]),
        (grace("E4", 'make-time="1"'), [(0, 2), (2, 3), (3, 5), (5, 9)]),
        (
            grace("E4", 'steal-time-previous="10"') + grace("F4", 'steal-time-following="25"'),
            [(0, 1.8), (1.8, 2), (2, 2.5), (2.5, 4), (4, 8)],
        ),
    ],
)
def test_a_grace_note_takes_the_time_that_the_file_gives_it(read, graces, expected):
    assert times(read([SIXTY + note("C4", 2) + graces + note("D4", 2), C])) == expected


def test_attack_and_release_move_a_note(read):
    score = read([SIXTY + having('attack="0.5" release="-1"', C), D])
    assert times(score) == [(0.5, 3), (4, 8)]


def swing(first, second, unit="eighth"):
    ratio = f"<first>{first}</first><second>{second}</second>"
    return f"<sound><swing>{ratio}<swing-type>{unit}</swing-type></swing></sound>"


def test_swing_delays_the_offbeats_of_every_part_until_it_is_straight(read):
    eighths = note("C4", 0.5) * 2
    mixed = eighths + note("C4", 0.25) * 4 + rest(0.5) + note("C4", 1.5)
    straight = "<sound><swing><straight/></swing></sound>"
    sixteenths = swing(3, 1, "16th") + note("C4", 0.25) * 2
    score = read([SIXTY + swing(2, 1) + mixed, straight + eighths + rest(3), sixteenths], [eighths])
    starts = [[own.start_s for own in part.notes] for part in score.parts]
    assert starts[0] == pytest.approx([0, 2 / 3, 1, 1.25, 1.5, 1.75, 8 / 3, 4, 4.5, 8, 8.375])
    assert starts[1] == pytest.approx([0, 2 / 3])
    assert score.notes[0].end_s == pytest.approx(2 / 3)


@pytest.mark.parametrize(
    "second",
    [
        '<sound><midi-instrument id="A"><midi-program>74</midi-program></midi-instrument></sound>'
        + D,
        '<sound><instrument-change id="A"><instrument-sound>wind.flutes.flute</instrument-sound>'
        "</instrument-change></sound>" + D,
        note("D4", after='<instrument id="B"/>'),
    ],
)
def test_a_player_may_take_up_another_instrument(tmp_path, second):
    listed = "".join(
        f'<score-instrument id="{name}"><instrument-name>{title}</instrument-name>'
        "</score-instrument>"
        for name, title in (("A", "Clarinet"), ("B", "Flute"))
    )
    slide = note("C4", marks='<slur type="start"/>')
    text = document([slide, second]).replace("</score-part>", listed + "</score-part>")
    (path := tmp_path / "tune.xml").write_text(text)
    score = read_score(path)
    write_strokes(tmp_path / "out.mid", score, play_score(score, load_style("erhu"), amount=2))
    programs, played = {}, []
    for message in mido.MidiFile(tmp_path / "out.mid"):
        if message.type == "program_change":
            programs[message.channel] = message.program + 1
        elif message.type == "note_on":
            played.append((message.note, programs[message.channel]))
    assert played == [(60, 72), (62, 74)]


@pytest.mark.parametrize(
    ("name", "expected"), [("Piano", [60, 67]), ("Flute", [60, 67]), ("Viola", [79])]
)
def test_a_diamond_is_a_harmonic_only_on_strings(read, name, expected):
    score = read(
        [C + note("G4", before="<chord/>", after="<notehead>diamond</notehead>")], name=name
    )
    assert (keys(score), named(score)) == (expected, ["diamond notehead"] * (len(expected) - 1))


@pytest.mark.parametrize("parts", [15, 16])
def test_more_parts_than_channels_are_warned_of(read, tmp_path, caplog, parts):
    score = read(*[[C]] * parts)
    write_strokes(tmp_path / "out.mid", score, play_score(score, load_style("violin"), amount=0))
    assert ("FluidSynth" in caplog.text) == (parts == 16)


@pytest.mark.parametrize(
    ("bar", "name"),
    [
        ("<harmony><root><root-step>C</root-step></root></harmony>" + C, "chord symbols"),
        ('<sound damper-pedal="yes"/>' + C, "pedal"),
        ('<sound dynamics="0" time-only="1"/>' + C, "dynamics for some passes only"),
        ('<sound tempo="0"/>' + C, "a tempo of 0"),
        (note("C4", after="<play><mute>on</mute></play>"), "mute"),
        (note("C4", marks="<technical><smear/></technical>"), "smear"),
        (
            note("C4", marks=TRILL.replace("/>", ' two-note-turn="half"/>')),
            "the turn that ends a trill",
        ),
        (note("C4", marks='<slide type="start"/>'), "a glissando with no end"),
        (note("C4", marks="<wobble/>"), "'<wobble>'"),
        (
            note("C4", 1) + style('<beat-repeat type="start"/>') + rest(3),
            "a sign that repeats a beat",
        ),
        ("<attributes><transpose><double/></transpose></attributes>" + C, "doubling at the octave"),
    ],
)
def test_what_sounds_and_is_not_played_is_named_once(read, caplog, bar, name):
    score = read([D, bar, bar])
    play_score(score, load_style("violin"), amount=0)
    assert named(score) == [name]
    assert caplog.text.count(name) == 1


def test_layout_is_not_named(read):
    look = (
        "<stem>up</stem><notehead>normal</notehead><beam>begin</beam><lyric><text>a</text></lyric>"
    )
    signs = "<technical><up-bow/><fingering>1</fingering></technical>"
    bar = FORWARD + '<print new-page="yes"><system-layout/></print>' + direction("<rehearsal/>")
    bar += direction('<octave-shift type="down"/>') + having(
        'color="#000"', note("C4", 4, signs, after=look)
    )
    clef = "<clef><sign>G</sign><line>2</line></clef>"
    assert named(read([bar], attributes=time(4, 4) + clef)) == []
