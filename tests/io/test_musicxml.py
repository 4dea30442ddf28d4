import zipfile

import pytest

from ava_torch import AvaError
from ava_torch.transfer import load_style, play_score, read_score

FORWARD = '<barline location="left"><repeat direction="forward"/></barline>'
BACKWARD = '<barline><repeat direction="backward"/></barline>'


def note(name, beats=4, marks="", before="", after=""):
    pitch = f"<pitch><step>{name[0]}</step><octave>{name[1]}</octave></pitch>"
    length = f"<duration>{beats}</duration>" if beats else ""
    return f"<note>{before}{pitch}{length}{after}<notations>{marks}</notations></note>"


def direction(content, sound=""):
    return f"<direction><direction-type>{content}</direction-type>{sound}</direction>"


def document(*parts, attributes=""):
    opening = f"<attributes><divisions>1</divisions>{attributes}</attributes>"
    names = "".join(
        f'<score-part id="P{i}"><part-name>{i}</part-name></score-part>' for i in range(len(parts))
    )
    bodies = (
        "".join(
            f'<measure number="{n + 1}">{opening * (n == 0)}{bar}</measure>'
            for n, bar in enumerate(bars)
        )
        for bars in parts
    )
    body = "".join(f'<part id="P{i}">{text}</part>' for i, text in enumerate(bodies))
    return f"<score-partwise><part-list>{names}</part-list>{body}</score-partwise>"


@pytest.fixture
def read(tmp_path):
    def read(*parts, **options):
        (path := tmp_path / "tune.musicxml").write_text(document(*parts, **options), "utf-8")
        return read_score(path)

    return read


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
        ("<html/>", "not a partwise score"),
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
