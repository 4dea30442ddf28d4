import zipfile

import pytest

from ava_torch import AvaError
from ava_torch.io.musicxml.document import note_elements, read_document
from ava_torch.score import Marking
from ava_torch.transfer import load_style, play_score, read_score
from tests.notation import BACKWARD, FORWARD, direction, document, note, rest, time, words


@pytest.fixture
def read(musicxml_file):
    return lambda *parts, **options: read_score(musicxml_file(*parts, **options))


def notes_of(part):
    return [(round(n.start_s, 3), round(n.end_s, 3), n.key) for n in part.notes]


def test_ties_and_tempo(read):
    slow = direction("<words>Slow</words>", '<sound tempo="60"/>')
    bars = [
        note("C4", after='<tie type="start"/>'),
        slow + note("C4", after='<tie type="stop"/>'),
        note("C4"),
    ]
    assert notes_of(read(bars).parts[0]) == [(0, 6, 60), (6, 10, 60)]


def test_a_grace_note_comes_before_its_beat(read):
    (part,) = read([note("C4"), note("E4", 0, before="<grace/>") + note("D4")]).parts
    first, grace, main = notes_of(part)
    assert (first[1], grace[1:], main) == (grace[0], (2, 64), (2, 4, 62))
    assert 1.8 < grace[0] < 2


def test_a_transposing_part_is_read_as_it_sounds(read):
    clarinet = "<transpose><diatonic>-1</diatonic><chromatic>-2</chromatic></transpose>"
    assert notes_of(read([note("D4")], attributes=clarinet).parts[0]) == [(0, 2, 60)]


def test_endings_that_one_part_writes_hold_for_all(read):
    def ending(number, bar, sign=""):
        start, stop = (f'<ending number="{number}" type="{kind}"/>' for kind in ("start", "stop"))
        return f'<barline location="left">{start}</barline>{bar}<barline>{stop}{sign}</barline>'

    back = '<repeat direction="backward"/>'
    top = [FORWARD + note("C5"), ending(1, note("D5"), back), ending(2, note("E5"))]
    bass = [FORWARD + note("C3"), note("D3") + BACKWARD, note("E3")]
    found = [[n.key % 12 for n in part.notes] for part in read(top, bass).parts]
    assert found == [[0, 2, 0, 4]] * 2


def test_dynamics_become_velocities(read):
    soft, loud = (direction(f"<dynamics><{mark}/></dynamics>") for mark in ("p", "f"))
    start, stop = (direction(f'<wedge type="{kind}"/>') for kind in ("crescendo", "stop"))
    bars = [soft + start + note("C4", 1) * 4 + stop, loud + note("C4")]
    velocities = [n.velocity for n in read(bars).parts[0].notes]
    assert velocities == sorted(set(velocities))


def slides(score, **options):
    return sum(len(bent.notes) - 1 for bent in play_score(score, load_style("violin"), **options))


def pairs(mark):
    start, stop = (mark and f'<{mark} type="{kind}"/>' for kind in ("start", "stop"))
    return [note("G4", 2, start) + note("C5", 2, stop)] * 40


@pytest.mark.parametrize("mark", ["glissando", "slide"])
def test_a_written_glissando_always_slides(read, mark):
    score = read(pairs(mark))
    for seed in range(3):
        attacked = [
            bent.notes[0].key for bent in play_score(score, load_style("violin"), seed=seed)
        ]
        assert 72 not in attacked


def test_a_slur_makes_a_slide_likelier(read):
    assert slides(read(pairs("slur"))) > 1.2 * slides(read(pairs("")))


def test_a_keyboard_is_one_part_and_is_left_alone_unless_chosen(data):
    score = read_score(data / "musicxml/lc4999309.mxl")
    assert [(part.name, part.keyboard) for part in score.parts] == [
        ("Voice", False),
        ("Piano", True),
    ]
    for tracks, expected in ((None, {0}), ([1], {1})):
        played = play_score(score, load_style("violin"), tracks=tracks)
        assert {bent.notes[0].track for bent in played} == expected


def test_compressed_and_in_utf16(tmp_path):
    text = '<?xml version="1.0" encoding="UTF-16"?>' + document([note("A4")])
    with zipfile.ZipFile(path := tmp_path / "tune.mxl", "w") as archive:
        index = '<container><rootfiles><rootfile full-path="a.xml"/></rootfiles></container>'
        archive.writestr("META-INF/container.xml", index)
        archive.writestr("a.xml", text.encode("utf-16"))
    assert notes_of(read_score(path).parts[0]) == [(0, 2, 69)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (document([note("A4")])[:-30], "not whole MusicXML"),
        ("<html/>", "not a score"),
        (document([note("H4")]), "cannot be read as a score"),
        (document([""]), "no notes"),
        ("PK\3\4", "not whole MusicXML"),
    ],
)
def test_a_faulty_file_is_explained(tmp_path, text, cause):
    (path := tmp_path / "bad.xml").write_text(text)
    with pytest.raises(AvaError, match=f"bad.xml: .*{cause}"):
        read_score(path)


@pytest.mark.parametrize("encoding", ["gbk", "shift_jis", "utf-8", "utf-16"])
def test_a_declared_encoding_is_followed(tmp_path, encoding):
    text = document([note("A4")]).replace("<part-name>0", "<part-name>二胡")
    path = tmp_path / "tune.musicxml"
    path.write_bytes(f'<?xml version="1.0" encoding="{encoding}"?>{text}'.encode(encoding))
    assert read_score(path).parts[0].name == "二胡"


def keys_of(score):
    return [n.key for n in score.parts[0].notes]


def test_repeat_signs_that_are_left_to_convention(read):
    assert keys_of(read([note("C4") + BACKWARD, note("D4") + BACKWARD])) == [60, 60, 62, 62]
    assert keys_of(read([note("C4"), FORWARD + note("D4")])) == [60, 62]


def test_a_jump_in_any_language(read):
    back = direction("<words>从头反复</words>", '<sound dacapo="yes"/>')
    assert keys_of(read([note("C4") + '<sound fine="yes"/>', note("D4") + back])) == [60, 62, 60]


@pytest.mark.parametrize(("words", "sound"), [("c. 60", ""), ("56-66", '<sound tempo="60"/>')])
def test_a_tempo_that_is_no_plain_number(read, words, sound):
    mark = f"<metronome><beat-unit>quarter</beat-unit><per-minute>{words}</per-minute></metronome>"
    assert notes_of(read([direction(mark, sound) + note("C4")]).parts[0]) == [(0, 4, 60)]


def test_cues_skips_and_ties_that_are_only_drawn(read):
    skip = "<forward><duration>2</duration></forward>"
    tied = [note("E4", marks=f'<tied type="{end}"/>') for end in ("start", "stop")]
    score = read([note("C4", before="<cue/>"), note("D4", 2) + skip, *tied])
    assert notes_of(score.parts[0]) == [(2, 3, 62), (4, 8, 64)]


def test_a_glissando_slides_in_a_double_stop(read):
    start, stop = (f'<glissando type="{end}"/>' for end in ("start", "stop"))
    first = note("C4", 2, start) + note("E4", 2, before="<chord/>")
    score = read([first + note("G4", 2, stop) + note("B4", 2, before="<chord/>")])
    played = play_score(score, load_style("violin"))
    assert sorted([n.key for n in bent.notes] for bent in played) == [[60, 67], [64, 71]]


def pitches_of(score):
    return [n.pitch_midi for n in score.parts[0].notes]


def test_a_note_knows_its_bar_its_beat_and_its_pass(read):
    bars = [note("G4", 0.5), FORWARD + note("C5", 1.5) + note("D5", 1.5) + BACKWARD]
    found = read(bars, attributes=time(6, 8), first_number=0).notes
    assert [(n.bar, n.beat, n.pass_number) for n in found] == [
        ("0", 6, 1),
        *(("1", beat, count) for count in (1, 2) for beat in (1, 4)),
    ]
    assert len({n.id for n in found}) == 3


def test_a_note_is_found_again_in_the_file_by_its_identity(musicxml_file):
    chord = rest(2) + note("E4", 2) + note("G4", 2, before="<chord/>")
    path = musicxml_file([chord, note("A4") + BACKWARD], [note("C3"), note("D3")])
    elements = dict(note_elements(read_document(path)))
    steps = [elements[n.id].findtext("pitch/step") for n in read_score(path).notes]
    assert "".join(steps) == "CEGDA" * 2


@pytest.mark.parametrize("silence", [rest(1, whole=True), rest(4, whole=True), rest(4), ""])
def test_a_whole_bar_rest_lasts_as_long_as_the_pickup(read, silence):
    score = read([silence, note("C3")], [note("G4", 1), note("C5")], attributes=time(4, 4))
    assert [(n.start_s, n.beat) for n in score.notes] == [(0, 4), (0.5, 1), (0.5, 1)]


def test_a_bar_that_one_part_leaves_unfinished_keeps_its_length(read):
    top, bass = [note("C5", 3), note("D5", 1), note("E5", 3)], [note("C3", 3), rest(4, whole=True)]
    assert [n.start_s for n in read(top, bass, attributes=time(3, 4)).parts[0].notes] == [0, 1.5, 3]


@pytest.mark.parametrize(
    ("alter", "accidental", "expected"),
    [(-0.5, "", 70.5), (0.5, "", 71.5), (-0.22, "", 70.78), (None, "quarter-flat", 70.5)],
)
def test_a_pitch_may_lie_between_keys(read, alter, accidental, expected):
    drawn = accidental and f"<accidental>{accidental}</accidental>"
    assert pitches_of(read([note("B4", alter=alter, after=drawn)])) == pytest.approx([expected])


DIAMOND = "<notehead>diamond</notehead>"


def role(name):
    return f"<technical><harmonic><{name}/></harmonic></technical>"


@pytest.mark.parametrize(("touched", "partial"), [("C4", 4), ("D4", 3), ("B3", 5), ("G4", 2)])
@pytest.mark.parametrize("spelling", [{"after": DIAMOND}, {"marks": role("touching-pitch")}])
def test_an_artificial_harmonic_is_one_note(read, touched, partial, spelling):
    (found,) = read([note("G3") + note(touched, before="<chord/>", **spelling)]).notes
    assert 2 ** ((found.pitch_midi - 55) / 12) == pytest.approx(partial, rel=0.01)
    assert Marking.HARMONIC in found.markings


def test_other_ways_to_write_a_harmonic(read):
    fourth = note("A4") + note("D5", before="<chord/>", after=DIAMOND)
    bars = [
        fourth + note("A6", before="<chord/>", marks=role("sounding-pitch")),
        note("C4", after=DIAMOND),  # The open G string, touched at its fourth.
        note("E6", marks=role("natural")),
    ]
    assert pitches_of(read(bars, name="Violin")) == [93, 79, 88]


TAB = '<clef number="2"><sign>TAB</sign></clef>'
ALTERNATE = '<staff-details number="2"><staff-type>alternate</staff-type></staff-details>'


@pytest.mark.parametrize("second", [TAB, ALTERNATE])
def test_tablature_under_a_staff_is_not_played_again(read, second):
    bar = (
        note("E4")
        + "<backup><duration>4</duration></backup>"
        + note("E4", after="<staff>2</staff>")
    )
    (part,) = read([bar], attributes="<staves>2</staves>" + second).parts
    assert (len(part.notes), part.keyboard) == (1, False)


def test_tablature_as_a_part_of_its_own(read):
    clef = "<attributes><clef><sign>TAB</sign></clef></attributes>"
    fret = "<technical><string>2</string><fret>5</fret></technical>"
    fretted = f"<note><duration>4</duration><notations>{fret}</notations></note>"
    assert [n.key for n in read([note("E4")], [clef + fretted]).notes] == [64]
    assert [n.key for n in read([note("C4")], [clef + fretted]).notes] == [60, 64]


def test_markings_are_read_into_the_notes(read):
    bars = [
        note("C4", marks="<articulations><accent/><breath-mark/></articulations>"),
        words("Senza vibr.") + note("C4", marks="<ornaments><tremolo>2</tremolo></ornaments>"),
        words("molto vib.") + words("pizz.") + note("C4"),
        words("arco, ord.") + words("poco rit.") + note("C4", after='<tie type="start"/>'),
        note("C4", marks="<fermata/>", after='<tie type="stop"/>'),
        words("a tempo") + note("C4"),
    ]
    score = read(bars)
    assert [n.markings for n in score.notes] == [
        {"accent", "breath mark"},
        {"senza vib.", "tremolo"},
        {"molto vib.", "pizz."},
        {"rit.", "fermata"},
        set(),
    ]
    assert score.notes[1].written.tremolo_strokes == 2
    assert score.directions == (("rit.", 12, 20, 1.2), ("fermata", 16, 20, 2))


VIBRATO_WORDS = {
    "senza vib.": "non vibrato|N.V.|ohne Vibrato|nicht vibrieren|sans vibrer|w/o vib|straight tone",
    "poco vib.": "poco vibr.|non troppo vibrato|mit wenig Vibrato|peu de vibrato|slight vibrato",
    "con vib.": "vib.|poco a poco vibrato|mit Vibrato|avec vibrato|vibré|senza sord., with vibrato",
    "molto vib.": "vibrato molto|vibratissimo|mit großem Vibrato|très vibré|wide vib.",
    None: "ord.|vib. norm.|normal vibrato",
}


@pytest.mark.parametrize(("marking", "spellings"), VIBRATO_WORDS.items())
def test_words_about_vibrato_hold_until_the_next(read, marking, spellings):
    other = "molto vib." if marking == "senza vib." else "senza vib."
    for text in spellings.split("|"):
        score = read([words(other) + note("C4"), words(text) + note("D4"), note("E4")])
        expected = [{other}, {marking} - {None}, {marking} - {None}]
        assert [n.markings for n in score.notes] == expected, text
        assert [n.markings for n in score.parts[0].written] == expected


@pytest.mark.parametrize(
    ("fifths", "before", "mark", "expected"),
    [
        (0, rest(2), "", (1, 2)),
        (1, rest(2), "", (2, 2)),
        (4, rest(2), "", (2, 1)),
        (0, note("F4", 2, alter=1), "", (2, 2)),
        (1, rest(2), "<accidental-mark>natural</accidental-mark>", (1, 2)),
    ],
)
def test_an_ornament_takes_its_notes_from_the_key_and_the_bar(read, fifths, before, mark, expected):
    trill = note("E4", 2, f"<ornaments><trill-mark/>{mark}</ornaments>")
    score = read([before + trill], attributes=f"<key><fifths>{fifths}</fifths></key>")
    assert score.notes[-1].written.neighbours_st == expected


def test_a_grace_chord_sounds_together_and_a_closing_grace_stays_in_its_repeat(read):
    graces = note("E4", 0, before="<grace/>") + note("G4", 0, before="<grace/><chord/>")
    (part,) = read([note("C4") + graces + BACKWARD, note("D4")]).parts
    assert [(n.start_s, n.key) for n in part.notes] == [
        *(
            (start_s + lag_s, key)
            for start_s in (0, 2)
            for lag_s, key in ((0, 60), (1.9375, 64), (1.9375, 67))
        ),
        (4, 62),
    ]


def test_a_timewise_score(tmp_path):
    bars = "".join(f'<measure><part id="P">{note(name)}</part></measure>' for name in ("C4", "D4"))
    (path := tmp_path / "tune.xml").write_text(f"<score-timewise>{bars}</score-timewise>")
    assert keys_of(read_score(path)) == [60, 62]


def test_entities_are_read_unless_they_could_fill_the_memory(tmp_path):
    def read_with(entities, name):
        text = f"<!DOCTYPE score-partwise [{entities}]>" + document([note("A4")], name=name)
        (path := tmp_path / "tune.xml").write_text(text)
        return read_score(path)

    assert read_with('<!ENTITY a "Erhu">', "&a;").parts[0].name == "Erhu"
    for entities, name in (
        ('<!ENTITY a "x"><!ENTITY b "&a;&a;">', "&b;"),
        ('<!ENTITY a "x"><!ENTITY b "&#38;a;&#38;a;">', "&b;"),
        (f'<!ENTITY a "{"x" * 20_000}">', "&a;" * 20_000),
    ):
        with pytest.raises(AvaError, match="could expand without limit"):
            read_with(entities, name)


def test_an_archive_that_unpacks_to_too_much_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("ava_torch.io.musicxml.document.MAX_XML_BYTES", 10**6)
    with zipfile.ZipFile(path := tmp_path / "tune.mxl", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("META-INF/container.xml", " " * 2 * 10**6)
    with pytest.raises(AvaError, match="unpacks to over the limit of 1 MB"):
        read_score(path)


@pytest.mark.parametrize(
    "name", ["bwv1002_mov7.mxl", "bwv1003_mov3.mxl", "lc4999309.mxl", "test_suite/23a-Tuplets.xml"]
)
@pytest.mark.filterwarnings("ignore")
def test_real_scores_agree_with_music21(data, name):
    import music21

    path = data / "musicxml" / name
    played = music21.converter.parse(path, forceSource=True, storePickle=False).expandRepeats()
    expected = sorted(
        (round(float(chord.offset), 4), pitch.ps)
        for chord in played.flatten().notes
        for pitch in chord.pitches
    )
    score, found, elapsed = read_score(path), [], 0
    for start, end in score.order:
        written = (n for part in score.parts for n in part.written if start <= n.position < end)
        found += [(round(float(elapsed + n.position - start), 4), n.pitch_midi) for n in written]
        elapsed += end - start
    assert sorted(found) == expected
