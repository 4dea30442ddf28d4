"""A comparison on a score: its table of notes, its marked scores and its report."""

import re
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import pytest

from ava_torch import Analysis, AvaError, Note, Portamento, Vibrato, analyze
from ava_torch.cli.main import main
from ava_torch.comparison.excerpts import named_bars
from ava_torch.comparison.study import part_studies
from ava_torch.corpus import compare
from ava_torch.demo.players import PLAYERS
from ava_torch.demo.recordings import render_study
from ava_torch.following import follow
from ava_torch.io import write_analysis
from ava_torch.io.scores import read_score
from ava_torch.plot import write_report
from ava_torch.plot.score_pages import engrave
from tests.following.playing import LEAD_S, NOTE_S, TUNE, bars_of, curve_of, score_file, tune
from tests.notation import BACKWARD, FORWARD


def playing(keys, slides=None, vibratos=(), source=""):
    """``slides`` gives the type of the slide into some notes, which are counted from 0."""
    starts_s = [LEAD_S + NOTE_S * index for index in range(len(keys))]
    return Analysis(
        pitch=curve_of(keys),
        source=source,
        notes=tuple(Note(s, s + NOTE_S, key) for s, key in zip(starts_s, keys, strict=True)),
        vibratos=tuple(
            Vibrato(starts_s[i] + 0.05, starts_s[i] + 0.35, rate_hz=6, extent_st=0.3)
            for i in vibratos
        ),
        portamenti=tuple(
            Portamento(starts_s[i] - 0.05, starts_s[i] + 0.05, slide_type=kind, duration_s=0.1)
            for i, kind in (slides or {}).items()
        ),
    )


def study_of(comparison):
    (study,) = part_studies(comparison.groups, comparison.edition)
    return study


def staves_of(comparison):
    """For each excerpt, the SVG of its lines."""
    excerpts = engrave(study_of(comparison), comparison.edition, "test")
    return [list(map(ElementTree.fromstring, lines)) for lines in excerpts]


def marks_on(svg):
    """For each staff, the tooltips of the notes that are drawn with a slide, and with a vibrato."""
    return {
        staff.findtext("text"): [
            [g.findtext("title").split(";")[0] for g in staff if g.find(drawn) is not None]
            for drawn in ("path[@class='slide']", "path[@class='vibrato']")
        ]
        for staff in svg.iterfind("g")
    }


def words_in(path):
    """As music21 reads the file: the bar, beat and text of each direction."""
    import music21

    score = music21.converter.parse(path, forceSource=True)
    words = score.recurse().getElementsByClass(music21.expressions.TextExpression)
    return [(own.measureNumber, own.offset + 1, own.content) for own in words]


@pytest.fixture
def score(here):
    return score_file(here, bars_of(TUNE))


@pytest.fixture
def repeated(here):
    """The first two of the tune's four bars are played twice."""
    first, second, *rest = bars_of(TUNE)
    return score_file(here, [FORWARD + first, second + BACKWARD, *rest])


def test_the_demos_study_finds_what_its_players_were_told_to_play(here, rows):
    render_study(here)
    command = "compare records --score melody.musicxml --recordings records.csv --workers 1 -o out"
    assert main(command.split()) == 0
    notes = rows("out/notes.csv")
    for player in PLAYERS:
        own = [row for row in notes if row["player"] == f"Player {player.name}"]
        assert {(row["status"], row["year"]) for row in own} == {("heard", str(player.year))}
        onsets = (4 * (int(row["bar"]) - 1) + float(row["beat"]) - 1 for row in own)
        assert [float(row["start_s"]) for row in own] == pytest.approx(
            list(map(player.time_s, onsets)), abs=0.1
        )
        assert {int(row["note"]) for row in own if row["slide_type"]} == set(player.slides)
        extents_st = [float(row["vibrato_extent_st"]) for row in own if row["vibrato_extent_st"]]
        assert max(extents_st, default=0) == pytest.approx(player.vibrato_extent_st, abs=0.05)
    trends = {row["measure"]: row for row in rows("out/trends.csv")}
    assert float(trends["portamento_per_minute"]["high"]) < 0
    assert float(trends["vibrato_extent_st"]["low"]) > 0
    assert len(list(Path("out/scores").glob("*.musicxml"))) == len(PLAYERS)
    page = Path("out/report.html").read_text("utf-8")
    assert re.search(r"D5 in bar 1, beat 3.5:\s+6 of 6 players", page)
    assert page.count('class="slide"') == sum(len(player.slides) for player in PLAYERS)


def test_each_staff_has_its_own_performances_marks(score):
    first = playing(TUNE, {1: "continuous", 4: "B"}, [7], source="first.wav")
    second = playing([key + 2 for key in TUNE], {14: "L"}, [0, 15], source="二胡.wav")
    ((svg,),) = staves_of(compare({"old": [first], "new": [second]}, score=score))
    assert [text.text for text in svg.iterfind("g/text")] == ["first", "old", "二胡", "new"]
    assert marks_on(svg) == {
        "first": [["Bar 1, beat 2", "Bar 2, beat 1"], ["Bar 2, beat 4"]],
        "二胡": [["Bar 4, beat 3"], ["Bar 1, beat 1", "Bar 4, beat 4"]],
    }
    assert [text.text for text in svg.iterfind("g/g/text")] == ["B", "L"]


def test_a_slide_is_drawn_from_the_note_that_it_leaves_to_the_one_that_it_reaches(score):
    every = dict.fromkeys(range(1, len(TUNE)), "continuous")
    ((svg,),) = staves_of(compare({"all": [playing(TUNE, every)]}, score=score))
    lines = [re.findall(r"-?\d+", p.get("d")) for p in svg.iterfind(".//path[@class='slide']")]
    for (x, y, to_x, to_y), left, reached in zip(lines, TUNE[:-1], TUNE[1:], strict=True):
        assert int(x) < int(to_x)
        assert (int(to_y) < int(y)) == (reached > left)


def test_a_repeat_gets_a_staff_and_rows_of_its_own(repeated, rows):
    takes = playing(TUNE[:8] + TUNE, {2: "B", 10: "L", 13: "continuous"}, [1, 9, 11], "takes.wav")
    skips = playing(TUNE, {2: "B"}, source="skips.wav")
    comparison = compare({"all": [takes, skips]}, score=repeated)
    ((svg,),) = staves_of(comparison)
    assert list(marks_on(svg)) == ["takes", "time 2", "skips"]
    assert [t.sliding for t in study_of(comparison).tallies.values() if t.sliding] == [2, 0.5]
    comparison.write_tables("out")
    slid = [row for row in rows("out/notes.csv") if row["slide_type"]]
    assert [(row["source"], row["bar"], row["pass"], row["slide_type"]) for row in slid] == [
        ("takes.wav", "1", "1", "B"),
        ("takes.wav", "1", "2", "L"),
        ("takes.wav", "2", "2", "continuous"),
        ("skips.wav", "1", "1", "B"),
    ]
    assert words_in("out/scores/takes.musicxml") == [
        (1, 2, "vib."),
        (1, 3, "B (time 1), L (time 2)"),
        (1, 4, "vib. (time 2)"),
        (2, 2, "port. (time 2)"),
    ]


def test_a_marked_score_keeps_the_notes_and_joins_those_of_each_slide(score):
    import music21

    compare({"all": [playing(TUNE, {3: "BL", 4: "L"}, source="a.wav")]}, score=score).write_tables(
        "out"
    )
    marked = music21.converter.parse("out/scores/a.musicxml", forceSource=True)
    notes = list(marked.recurse().notes)
    assert [note.pitch.midi for note in notes] == TUNE
    places = {id(note): place for place, note in enumerate(notes)}
    slides = marked.recurse().getElementsByClass(music21.spanner.Glissando)
    assert sorted([places[id(note)] for note in slide] for slide in slides) == [[2, 3], [3, 4]]


def test_a_long_piece_shows_where_players_differ_unless_bars_are_named(here):
    keys = tune(40)
    score = score_file(here, bars_of(keys))
    everyone = dict.fromkeys(range(40, 60), "continuous")
    only_one = dict.fromkeys((5, 6, 101, 102, 150), "B")
    groups = {"all": [playing(keys, everyone), playing(keys, everyone | only_one)]}
    excerpts = study_of(compare(groups, score=score)).excerpts
    shown = {bar for excerpt in excerpts for bar in excerpt.bars}
    assert {note // 4 for note in only_one} <= shown
    assert shown.isdisjoint(note // 4 for note in everyone)

    named = compare(groups, score=score, bars="12-13, 38")
    assert [[line.get("aria-label")[:13] for line in own] for own in staves_of(named)] == [
        ["Bars 12 to 13"],
        ["Bars 38 to 38"],
    ]
    write_report(named, "report.html")
    assert "The whole piece" in Path("report.html").read_text("utf-8")


def test_bars_are_named_by_their_printed_numbers(score):
    bars = read_score(score).bars
    printed = [replace(bar, number=n) for bar, n in zip(bars, ("0", "1", "1", "2a"), strict=True)]
    assert named_bars("0 – 1,2a", printed) == [range(3), range(3, 4)]
    assert named_bars("All", printed) == [range(4)]
    for text, message in (("9", "run from 0 to 2a"), ("2a-0", "comes before"), ("", "no bar")):
        with pytest.raises(AvaError, match=message):
            named_bars(text, printed)


def test_what_is_played_before_the_piece_is_not_counted(score):
    tuning_up = [40, 47, 41, 46, 42, 45, 40, 47]
    played = playing(tuning_up + TUNE, {1: "B", 2: "B", 12: "L"}, [3])
    ((player,),) = compare({"all": [played]}, score=score).groups.values()
    assert (player.portamenti, player.vibratos) == (1, 0)
    assert player.sounding_s == pytest.approx(NOTE_S * len(TUNE), abs=0.05)


def test_each_saved_part_of_an_ensemble_is_compared_on_its_own_staff(here, rows):
    lower = [key - 12 for key in tune(4, seed=1)]
    score = score_file(here, bars_of(TUNE), bars_of(lower))
    for number, keys in enumerate((TUNE, lower), 1):
        part = replace(playing(keys, {number: "B"}), provenance={"input_sha256": "0" * 64})
        write_analysis(f"parts/duet.wav.part{number}.ava.json", follow(part, score, part=number))
    assert main(["compare", "parts", "--score", str(score), "-o", "out"]) == 0
    slid = [(row["part"], row["note"]) for row in rows("out/notes.csv") if row["slide_type"]]
    assert slid == [("part1", "2"), ("part2", "3")]
    assert Path("out/report.html").read_text("utf-8").count('class="staves"') == 2


def test_another_piece_is_named_and_left_out(score, rows, capsys):
    write_analysis("records/right.ava.json", playing(TUNE))
    write_analysis("records/wrong.ava.json", playing([50, 61, 55, 66, 49, 58, 64, 51] * 3))
    assert main(["compare", "records", "--score", str(score), "-o", "out"]) == 1
    assert re.search(r"wrong.ava.json: does not follow tune.musicxml", capsys.readouterr().err)
    assert {row["source"] for row in rows("out/notes.csv")} == {"right"}
    assert "Left out" in Path("out/report.html").read_text("utf-8")


def test_the_report_is_one_file_in_which_names_stay_text(score):
    name = "../<script>x</script>.wav"
    comparison = compare(
        {"all": [playing(TUNE, source=name), playing(TUNE, source=name)]}, score=score
    )
    comparison.write_tables("out")
    write_report(comparison, "out/report.html")
    page = Path("out/report.html").read_text("utf-8")
    assert "<script" not in page
    assert not re.search(r'(src|href)="(?!#|data:)', page)
    ids = re.findall(r' id="([^"]+)"', page)
    assert len(set(ids)) == len(ids)
    assert set(re.findall(r'href="#([^"]+)"', page)) <= set(ids)
    assert len(list(Path("out/scores").glob("*.musicxml"))) == 2


def test_staves_are_engraved_on_any_thread(score):
    comparison = compare({"all": [playing(TUNE, {3: "BL"})]}, score=score)
    on_this_thread = marks_on(staves_of(comparison)[0][0])
    with ThreadPoolExecutor(1) as pool:
        assert marks_on(pool.submit(staves_of, comparison).result()[0][0]) == on_this_thread


def test_without_verovio_only_the_engraving_is_missing(score, monkeypatch):
    monkeypatch.setitem(sys.modules, "verovio", None)
    write_report(compare({"all": [playing(TUNE, {3: "BL"})]}, score=score), "report.html")
    page = Path("report.html").read_text("utf-8")
    assert "[scores]" in page
    assert 'class="staves"' not in page
    assert "<span>BL</span>" in page


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "two groups"),
        ("--bars 1-2", "Add --score"),
        ("--score tune.musicxml --bars 7", "no bar '7'"),
        ("--score tune.musicxml --part 2", "has no part 2"),
    ],
)
def test_wrong_usage_is_refused_before_any_work(score, capsys, flags, message):
    write_analysis("records/a.ava.json", playing(TUNE))
    assert main(["compare", "records", "-o", "out", *flags.split()]) == 2
    assert message in capsys.readouterr().err
    assert not Path("out").exists()


def test_real_cellists_slide_on_the_notes_where_a_musicologist_drew_them(data, rows):
    records = sorted((data / "cello" / "op69").iterdir())
    comparison = compare({"all": map(analyze, records)}, score=data / "cello" / "op69.musicxml")
    notes = {
        (Path(version.take.source).name, note.row.note): note
        for version in study_of(comparison).versions
        for note in version.rendition.notes
    }
    assert sum(note.is_heard for note in notes.values()) > 0.95 * 17 * len(records)
    drawn = {
        (Path(row["file"]).name, int(row["after_note"]) + 1)
        for row in rows(data / "cello" / "slides.csv")
        if row["file"].startswith("op69") and row["mark"] == "wavy"
    }
    found = {place for place, note in notes.items() if note.row.slide_type}
    assert len(found & drawn) > 0.6 * len(drawn)
    assert len(found) < len(notes) / 4
