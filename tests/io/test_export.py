import csv
from dataclasses import replace

import numpy as np
import pytest
import torch

from ava_torch import Analysis, PitchCurve, Vibrato
from ava_torch.cli.main import main
from ava_torch.io import export_analysis, read_labels, read_pitch_table, write_analysis
from ava_torch.io.tables.writer import write_table


@pytest.fixture(scope="module")
def out(analysis, tmp_path_factory):
    folder = tmp_path_factory.mktemp("export")
    export_analysis(analysis, folder / "a")
    return folder


def spans(events):
    return [(round(event.start_s, 6), round(event.end_s, 6)) for event in events]


@pytest.mark.parametrize(
    ("vibratos", "portamenti"),
    [
        ("a.labels.txt", "a.labels.txt"),
        ("a.TextGrid", "a.TextGrid"),
        ("a.jams", "a.jams"),
        ("a.vibratos.tony.csv", "a.portamenti.tony.csv"),
        ("a_vibratos.csv", "a_portamentos.csv"),
    ],
)
def test_labels_read_back(analysis, out, vibratos, portamenti):
    assert spans(read_labels(out / vibratos, "vibrato")) == spans(analysis.vibratos)
    assert spans(read_labels(out / portamenti, "portamento")) == spans(analysis.portamenti)


@pytest.mark.parametrize("name", ["a.pitch.csv", "a.PitchTier", "a.jams"])
def test_the_curve_reads_back(analysis, out, name):
    curve = read_pitch_table(out / name)
    assert (curve.start_s, curve.hop_s) == (1, 0.01)
    torch.testing.assert_close(curve.f0_hz, analysis.pitch.f0_hz)


def praat_intervals(path, tier):
    from parselmouth import read
    from parselmouth.praat import call

    grid = read(str(path))
    return [
        tuple(
            call(grid, f"Get {q} of interval", tier, i) for q in ("start time", "end time", "label")
        )
        for i in range(1, call(grid, "Get number of intervals", tier) + 1)
    ]


def test_praat_opens_the_textgrid_and_the_pitch_tier(analysis, out):
    from parselmouth import read
    from parselmouth.praat import call

    assert praat_intervals(out / "a.TextGrid", 2) == [
        (0, 1.8, ""),
        (1.8, 2.25, "portamento"),
        (2.25, 5, ""),
    ]
    assert praat_intervals(out / "a.TextGrid", 3)[2] == (2, 4, "F♯4")
    tier = read(str(out / "a.PitchTier"))
    assert call(tier, "Get number of points") == 380
    assert call(tier, "Get value at time", 1.5) == pytest.approx(float(analysis.pitch.f0_hz[50]))


def test_overlapping_events_still_tile_their_tier(analysis, tmp_path):
    overlapping = replace(analysis, vibratos=(Vibrato(0, 2), Vibrato(1, 1.5), Vibrato(1.9, 6)))
    [path] = export_analysis(overlapping, tmp_path / "a", "textgrid")
    assert praat_intervals(path, 1) == [(0, 2, "vibrato"), (2, 6, "vibrato")]


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_the_jams_library_validates_ours_and_we_read_its_own(analysis, out, tmp_path):
    import jams

    document = jams.load(str(out / "a.jams"), validate=True, strict=True)
    assert document.file_metadata.title == analysis.source
    intervals, values = document.search(namespace="segment_open")[0].to_interval_values()
    np.testing.assert_allclose(intervals, spans(analysis.vibratos))
    assert values == ["vibrato"] * 3
    document.save(str(tmp_path / "theirs.jams"))
    assert read_labels(tmp_path / "theirs.jams")[0].confidence == 0.75
    assert read_pitch_table(tmp_path / "theirs.jams").voiced.sum() == 380


def test_mir_eval_opens_the_audacity_labels(out):
    from mir_eval.io import load_labeled_intervals

    intervals, texts = load_labeled_intervals(str(out / "a.labels.txt"), delimiter="\t")
    assert intervals[:2].tolist() == [[1.1, 1.9], [1.8, 2.25]]
    assert texts[:3] == ["vibrato 6.2 Hz 0.35 st", "portamento -2.0 st", "vibrato"]


def test_ava_s_tables_are_bare_numbers_in_its_order(out):
    def table(name):
        return np.loadtxt(out / name, delimiter=",", ndmin=2)

    np.testing.assert_equal(table("a_vibratos.csv")[0], [1.1, 1.9, 0.8])
    np.testing.assert_equal(table("a_vib_para.csv")[:2], [[6.25, 0.35, 0.9], [np.nan] * 3])
    np.testing.assert_equal(table("a_por_para.csv"), [[-40, 0.2, 2, 0.4, 0.6]])


def test_an_empty_analysis_exports(tmp_path):
    export_analysis(Analysis(pitch=PitchCurve(torch.zeros(0), 0.01)), tmp_path / "a")
    assert praat_intervals(tmp_path / "a.TextGrid", 1) == [(0, 0.01, "")]
    assert read_labels(tmp_path / "a.jams") == ()
    assert not read_pitch_table(tmp_path / "a.PitchTier").voiced.any()


def test_a_table_is_safe_in_a_spreadsheet(tmp_path):
    rows = [["=1+1", -1.5], ["@a", None], [" -b", float("nan")], ['二胡, "1"\n', np.float64(1e-9)]]
    write_table(path := tmp_path / "a.csv", ["name", "value"], rows)
    assert path.read_bytes().startswith(b"\xef\xbb\xbfname")
    with path.open(encoding="utf-8-sig", newline="") as file:
        assert list(csv.reader(file))[1:] == [
            ["'=1+1", "-1.5"],
            ["'@a", ""],
            ["' -b", ""],
            ['二胡, "1"\n', "1e-09"],
        ]


def test_the_command_mirrors_folders_and_goes_on_after_a_failure(analysis, tmp_path, capsys):
    write_analysis(tmp_path / "in/erhu/take.wav.ava.json", analysis)
    (tmp_path / "in/bad.wav.ava.json").write_text("{")
    out = tmp_path / "out"
    assert (
        main(["export", str(tmp_path / "in"), "-o", str(out), "-f", "TextGrid", "-f", "curve"]) == 1
    )
    written = sorted(path.relative_to(out).as_posix() for path in out.rglob("[!.]*.*"))
    assert written == ["erhu/take.wav.TextGrid", "erhu/take.wav.pitch.csv"]
    assert "bad.wav.ava.json, line 1" in capsys.readouterr().err

    assert main(["export", str(out / written[1]), "-o", str(out)]) == 1
    assert "Run `ava analyze` on it first" in capsys.readouterr().err
    assert main(["export", str(tmp_path / "in"), "-o", str(tmp_path / "a.TextGrid")]) == 2


def test_labels_name_the_type_of_a_partial_slide(analysis, tmp_path):
    slide = replace(analysis.portamenti[0], slide_type="BL")
    export_analysis(replace(analysis, portamenti=(slide,)), tmp_path / "a")
    assert "\tportamento -2.0 st type BL\n" in (tmp_path / "a.labels.txt").read_text()
    for name in ("a.TextGrid", "a.jams"):
        assert '"BL"' in (tmp_path / name).read_text("utf-8")
    for name in ("a.labels.txt", "a.TextGrid", "a.jams", "a.portamenti.tony.csv"):
        assert spans(read_labels(tmp_path / name, "portamento")) == spans([slide])
