"""Labels and curves as people word them, and as other programs keep them."""

import bz2
import datetime
import errno
import json
import re
import unicodedata
import zipfile
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import openpyxl
import parselmouth
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

from ava_torch import AvaError, ReadOptions, analyze
from ava_torch.cli.main import main
from ava_torch.io import export_analysis, read_labels, read_pitch_table
from ava_torch.io.kinds import Kind, kind_of
from ava_torch.training.folder import collect_examples

TONE = 0.3 * np.sin(np.cumsum(0.3 + 0.008 * np.sin(np.arange(24000) * 0.0047)))
ELAN = """<?xml version="1.0"?><ANNOTATION_DOCUMENT>
<HEADER><MEDIA_DESCRIPTOR TIME_ORIGIN="500"/></HEADER><TIME_ORDER>
<TIME_SLOT TIME_SLOT_ID="a" TIME_VALUE="500"/><TIME_SLOT TIME_SLOT_ID="b" TIME_VALUE="1500"/>
<TIME_SLOT TIME_SLOT_ID="c"/></TIME_ORDER>
<TIER TIER_ID="note"><ANNOTATION>
<ALIGNABLE_ANNOTATION ANNOTATION_ID="1" TIME_SLOT_REF1="a" TIME_SLOT_REF2="b"/></ANNOTATION>
<ANNOTATION><ALIGNABLE_ANNOTATION ANNOTATION_ID="3" TIME_SLOT_REF1="b" TIME_SLOT_REF2="c"/>
</ANNOTATION></TIER><TIER TIER_ID="technique"><ANNOTATION>
<REF_ANNOTATION ANNOTATION_ID="2" ANNOTATION_REF="1"><ANNOTATION_VALUE>vibrato</ANNOTATION_VALUE>
</REF_ANNOTATION></ANNOTATION></TIER></ANNOTATION_DOCUMENT>"""


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def starts(text, kind="vibrato", name="take.csv", **options):
    if text is not None:
        Path(name).write_text(text, "utf-8")
    return [region.start_s for region in read_labels(name, kind, ReadOptions(**options))]


def workbook(name="take.xlsx", **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(name)
    return book


@pytest.mark.parametrize(
    "text",
    [
        "vibrato (not sure)",
        "Vibrato no. 3",
        "揉弦 不规则",
        "压揉",
        "滑揉",
        "vib without accent",
        "no slide, vibrato",
    ],
)
def test_a_negative_word_about_something_else(text):
    assert starts(f'start,end,label\n1,2,vibrato\n3,4,"{text}"\n') == [1, 3]


@pytest.mark.parametrize(
    "text",
    [
        "No vibrato",
        "non-vib.",
        "senza vibrato",
        "not a vibrato",
        "vibrato: none",
        "无揉弦",
        "没有揉弦",
        "no slide or vibrato",
        "neither slide nor vibrato",
        "no clear vibrato",
        "pas de vibrato",
        "NoVibrato",
        "ノンビブラート",
        "tremolo",
    ],
)
def test_what_is_no_vibrato_is_passed_over_and_counted(text, caplog):
    assert starts(f'start,end,label\n1,2,vibrato\n3,4,"{text}"\n5,6,slide\n') == [1]
    assert f"passed over 1 label for naming no kind of event: {text!r}" in caplog.text


@pytest.mark.parametrize(
    "text",
    [
        "start,end,label,kind\n1,2,wide,vibrato\n3,4,fast,trill\n5,6,into vibrato,portamento\n",
        "Ornament;start;end\nVibrato;1;2\nTrill;3;4\nSlide;5;6\n",
        "vibrato\t\t1.0\t2.0\t1.0\twide\nportamento\t\t5.0\t5.5\t0.5\tup\n",
        "start,end,label\n1,2,揉弦\n3,4,颤音\n5,6,滑音\n",
        'start,end,label,comment\n1,2,vibrato,"wide,\nand ""slow"""\n5,6,slide,\n',
        "start,end,label,comment\n1,2,颤音,\n5,6,滑音,no vibrato after\n",
        "start,end,vibrato,has_slide\n1,2,yes,0\n3,4,No,0\n5,6,,1\n",
        "start,end,label,type\n1,2,like a slide,vibrato\n5,6,after vibrato,slide\n",
        "start,end,label,ornament\n1,2,A,vibrato\n2,3,B,\n3,4,C,\n4,5,D,\n5,6,E,slide\n",
        "start,end,tier,label,class\n1,2,erhu,A,vibrato\n5,6,erhu,B,slide\n",
        "start,end,comment\n1,2,vibrato\n5,6,slide\n",
        "Begin Time - ss.msec\tEnd Time - ss.msec\tvibrato\tslide\n1.0\t2.0\tx\t\n5.0\t6.0\t\tx\n",
        "Begin - hh:mm:ss.ms\tEnd - hh:mm:ss.ms\ta\n0:00:01\t0:00:02\tvib\n0:00:05\t0:00:06\tslide",
        "a\t\t0:01\t1.0\t0:03\t3.0\t0:02\t2.0\tvib\na\t\t0:05\t5.0\t0:06\t6.0\t0:01\t1.0\tslide",
    ],
)
def test_which_kind_each_row_is(text):
    assert (starts(text), starts(text, "portamento")) == ([1], [5])


def test_what_is_left_out_of_labels_that_name_no_kind_is_counted(caplog):
    assert starts("start,end,label\n1,2,wide\n3,4,trill\n#5,6,wide\n7,8,none\n") == [1]
    assert "passed over 2 labels" in caplog.text
    assert "passed over 1 row for starting with #" in caplog.text
    assert starts(None, tier="trill") == [3]


def test_lines_keep_their_numbers_after_a_cell_of_several():
    with pytest.raises(AvaError, match="line 4"):
        starts('start,end,label\n1,2,"wide\nvibrato"\n4,3,vibrato\n')


def test_milliseconds_are_not_scored_as_seconds(capsys):
    soundfile.write("take.wav", TONE, 8000)
    assert main(["analyze", "take.wav", "--quiet"]) == 0
    command = ["evaluate", "take.txt", "ava-results/take.wav.ava.json"]
    for row in ("100\t2900\t2800", "2800\t2850\t50"):
        Path("take.txt").write_text(f"vibrato\t\t{row}\twide\n")
        assert main(command) == 1
        assert "--time-unit ms" in capsys.readouterr().err
        assert main([*command, "--time-unit=ms"]) == 0


@pytest.mark.parametrize("form", ["text", "short text", "chronological text"])
def test_praats_tiers_of_one_name_are_not_merged(form):
    grid = parselmouth.TextGrid(0, 4, ["vibrato", "vibrato", "beats"], ["beats"])
    for tier in (1, 2):
        parselmouth.praat.call(grid, "Insert boundary", tier, tier)
        parselmouth.praat.call(grid, "Set interval text", tier, 2, "v")
    parselmouth.praat.call(grid, "Insert point", 3, 1.5, "x")
    parselmouth.praat.call(grid, f"Save as {form} file", str(Path("a.TextGrid").absolute()))
    assert kind_of("a.TextGrid") == Kind.LABELS
    with pytest.raises(AvaError, match="2 tiers of one name"):
        starts(None, name="a.TextGrid")
    assert starts(None, name="a.TextGrid", tier="vibrato #2") == [2]


@pytest.mark.parametrize("form", ["TEXT", "SHORT_TEXT", "BINARY"])
def test_praats_pitch(form):
    pitch = parselmouth.Sound(np.r_[TONE[:4000], np.zeros(2000)], 8000).to_pitch()
    pitch.save("a.Pitch", form)
    curve = read_pitch_table("a.Pitch")
    assert kind_of("a.Pitch") == Kind.PITCH_TABLE
    np.testing.assert_allclose(curve.f0_hz, pitch.selected_array["frequency"], rtol=1e-6)
    np.testing.assert_allclose(curve.times_s, pitch.xs(), atol=1e-6)


def test_elan(caplog):
    assert starts(ELAN, name="a.eaf") == [1]
    assert "passed over 1 annotation" in caplog.text


@pytest.mark.parametrize("unit", ["mel", "Bark", "semitones re 100 Hz", "logHertz", "¢", "音分"])
def test_a_pitch_in_another_unit_is_refused(unit):
    Path("f0.csv").write_text(f"time,F0 ({unit})\n0,55\n0.01,56\n")
    with pytest.raises(AvaError, match="Export them in Hz"):
        read_pitch_table("f0.csv")


def test_a_trackers_own_voicing_goes_before_its_confidence():
    values = [
        {"frequency": 440, "voiced": True},
        {"frequency": 440},
        {"frequency": 440, "voiced": False},
    ]
    data = {"time": [0, 0.01, 0.02], "value": values, "confidence": [0.1, 0.1, 0.9]}
    Path("a.jams").write_text(
        json.dumps({"annotations": [{"namespace": "pitch_contour", "data": data}]})
    )
    assert read_pitch_table("a.jams").voiced.tolist() == [True, False, False]


def test_a_workbook_as_a_person_fills_it_in(caplog):
    typed = datetime.time(0, 1, 23, 400_000), datetime.timedelta(seconds=84)
    rows = [
        ["Take 3"],
        [],
        ["START", "End", "Technique"],
        [*typed, "Vibrato"],
        [],
        ["1:30.5", "91,5", "vib"],
    ]
    rows += [[datetime.time(1, 40), datetime.time(1, 41), "vibrato"], ["Total", None, 3]]
    book = workbook(About=[["Labelled by ear"]], Labels=rows)
    for cell in ("A7", "B7"):
        book["Labels"][cell].number_format = "h:mm"
    book.save("take.xlsx")
    assert starts(None, name="take.xlsx") == pytest.approx([83.4, 90.5, 100])
    assert "1 row of totals" in caplog.text


def test_a_time_typed_as_25_03_is_no_day_long():
    start, end = (datetime.timedelta(hours=25, minutes=minutes) for minutes in (3, 4))
    workbook(labels=[["start", "end"], [start, end]])
    assert starts(None, name="take.xlsx") == [25 * 60 + 3]


def test_sheets_are_tiers_or_a_curve():
    curve = [["time", "f0"], *([i / 100, 440 + i] for i in range(30))]
    workbook(
        Vibrato=[["start", "end"], [0.1, 0.2]], Pitch=curve, Slides=[["start", "end"], [0.2, 0.3]]
    )
    assert [starts(None, kind, "take.xlsx") for kind in ("vibrato", "portamento")] == [[0.1], [0.2]]
    assert analyze("take.xlsx").pitch.f0_hz.tolist() == [*range(440, 470)]
    workbook(One=curve, Two=curve[:9])
    with pytest.raises(AvaError, match="--tier: 'One', 'Two'"):
        read_pitch_table("take.xlsx")
    assert read_pitch_table("take.xlsx", ReadOptions(tier="Two")).frames == 8


def without_dates(path):
    """A workbook stores when it was saved, which changes its bytes and even its length."""
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            undated = re.sub(rb"[\d-]{10}T[\d:]{8}Z", b"2000-01-01T00:00:00Z", content)
            archive.writestr(zipfile.ZipInfo(name), undated, zipfile.ZIP_DEFLATED)


@pytest.mark.parametrize("name", ["a.xlsx", "a.eaf", "text.Pitch", "binary.Pitch"])
def test_damage_gives_a_result_or_a_message(name):
    path = Path(name)
    if path.suffix == ".Pitch":
        parselmouth.Sound(TONE[:600], 8000).to_pitch().save(name, path.stem.upper())
    elif path.suffix == ".xlsx":
        workbook(path, Labels=[["start", "end"], [1, 2]])
        without_dates(path)
    else:
        path.write_text(ELAN)
    # The file is made once, because Hypothesis must get the same one each time that it replays.
    whole = path.read_bytes()

    def read():
        if path.suffix == ".Pitch":
            return read_pitch_table(path).f0_hz.numpy()
        return np.array([region.end_s for region in read_labels(path)])

    @given(st.integers(0, len(whole)), st.binary(max_size=3), st.integers(0, 400))
    def read_damaged(at, inserted, removed):
        path.write_bytes(whole[:at] + inserted + whole[at + removed :])
        try:
            assert np.isfinite(read()).all()
        except AvaError as error:
            assert name in str(error)  # noqa: PT017

    assert read().any()
    read_damaged()


def test_our_own_mistake_is_not_called_a_damaged_workbook(monkeypatch):
    workbook(Vibrato=[["start", "end"], [1, 2]])
    monkeypatch.setattr("openpyxl.reader.excel.ExcelReader", lambda: "takes other arguments")
    with pytest.raises(TypeError):
        read_labels("take.xlsx", "vibrato")


@pytest.mark.parametrize("lost", ["sheet1.xml", "sheet2.xml"])
def test_a_workbook_that_has_lost_a_sheet_is_not_read_as_having_no_labels(lost):
    workbook(Vibrato=[["start", "end"], [1, 2]], Slides=[["start", "end"], [3, 4]])
    path = Path("take.xlsx")
    path.write_bytes(path.read_bytes().replace(lost.encode(), b"sheetX.xml"))
    with pytest.raises(AvaError, match="damaged workbook"):
        read_labels(path)


def test_a_session_says_what_to_export():
    Path("a.sv").write_bytes(bz2.compress(b"<sv/>"))
    for read in (read_labels, analyze):
        with pytest.raises(
            AvaError, match=r"a\.sv: is a Sonic Visualiser .* Export Annotation Layer"
        ):
            read("a.sv")


def test_the_region_layer_counts_in_the_recordings_samples():
    found = analyze(np.repeat(TONE, 2), sample_rate=22050)
    (path,) = export_analysis(found, "take", "svl")
    root, (vibrato,) = ElementTree.parse(path), found.vibratos
    assert (root.find("*/model").get("subtype"), root.find("*/layer").get("type")) == (
        "region",
        "regions",
    )
    assert int(root.find("*/*/point").get("duration")) == pytest.approx(
        22050 * (vibrato.end_s - vibrato.start_s), abs=1
    )
    assert starts(None, name=path) == pytest.approx([vibrato.start_s], abs=1e-4)


def test_names_pair_however_they_are_spelt(capsys):
    pairs = {
        "a.MOV": "a",
        "b.webm": "B",
        "c.caf": "c",
        "take 3.wav": "take_3",
        "Thaïs.wav": unicodedata.normalize("NFD", "Thaïs"),
    }
    pairs |= {"x y.wav": "x y", "x_y.wav": "x_y"}
    Path("in").mkdir()
    for number, (recording, stem) in enumerate(pairs.items()):
        soundfile.write(f"in/{recording}", TONE[number:], 8000, format="WAV")
        Path(f"in/{stem}_vibratos.csv").write_text(f"start,end\n0.{number},2\n")
    examples = collect_examples([Path("in")]).examples
    assert [examples[Path("in", name)].vibratos[0].start_s for name in pairs] == [
        n / 10 for n in range(7)
    ]
    assert main(["analyze", "in", "--quiet", "--workers=1"]) == 0
    assert main(["evaluate", "in", "ava-results", "--json"]) == 0
    assert len(json.loads(capsys.readouterr().out)["scores"]) == len(pairs) + 1


@pytest.mark.parametrize(("method", "name"), [("iterdir", "closed"), ("open", "closed.csv")])
def test_what_cannot_be_read_in_a_folder_is_reported(monkeypatch, capsys, method, name):
    Path("in/closed").mkdir(parents=True)
    Path("in/closed.csv").write_text("notes")
    soundfile.write("in/take.wav", TONE, 8000)
    real = getattr(Path, method)

    def refuse(path, *args, **options):
        if path.name == name:
            raise PermissionError(errno.EACCES, "Permission denied")
        return real(path, *args, **options)

    monkeypatch.setattr(Path, method, refuse)
    for command in ("analyze in --workers=1", "style in -o a.json", "evaluate in ava-results"):
        assert main(command.split()) == 1
        assert f"{name}: cannot be read (Permission denied)" in capsys.readouterr().err
    assert Path("ava-results/take.wav.ava.json").exists()


def test_a_full_disk_names_all_that_is_missing(monkeypatch, capsys):
    for name in "abc":
        soundfile.write(f"{name}.wav", TONE, 8000)
    real, room = Path.replace, [1]

    def until_full(path, target):
        if not (room and room.pop()):
            raise OSError(errno.ENOSPC, "No space left on device")
        return real(path, target)

    monkeypatch.setattr(Path, "replace", until_full)
    assert main(["analyze", "a.wav", "b.wav", "c.wav", "--workers=1"]) == 1
    # Two analyses and the four tables.
    assert capsys.readouterr().err.count("(No space left on device)") == 6
    assert main(["export", "ava-results", "--format=ava"]) == 1
    assert capsys.readouterr().err.count("(No space left on device)") == 4
