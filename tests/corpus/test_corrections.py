"""A person's corrections reach every command, whatever the recording's result is called."""

import json
import os
import shutil
from pathlib import Path

import pytest

import ava_torch
from ava_torch.cli.main import main
from ava_torch.detector import load_detector, save_detector
from ava_torch.editor.corrections import Correction, correct
from ava_torch.editor.workspace import Workspace
from ava_torch.io import read_analysis, write_analysis
from ava_torch.transfer import load_style

TAKE = Path("recordings/erhu/a.wav")
CORRECTED = Path("ava-results/erhu/a.wav.ava.json")
DRAWN = ava_torch.Span(1.25, 1.75)


def spans(analysis):
    return [ava_torch.Span(v.start_s, v.end_s) for v in analysis.vibratos]


@pytest.fixture(autouse=True)
def corrected(here, record):
    """As after `ava edit recordings/`, with the vibrato of one recording shortened."""
    record(TAKE)
    record("recordings/violin/b.wav", rate_hz=7)
    document = Workspace(Path("ava-results"), Path("recordings")).open(TAKE, "erhu/a.wav")
    document.change("", lambda a: correct(a, Correction("vibrato", a.vibratos[0], DRAWN)))
    assert document.path == CORRECTED


@pytest.fixture
def starts(rows):
    """When each vibrato of the corrected recording starts, by a run's table."""
    return lambda folder: [
        float(row["start_s"]) for row in rows(f"{folder}/vibratos.csv") if "a.wav" in row["source"]
    ]


@pytest.mark.parametrize("settings", [{}, {"vibrato": "tree"}])
@pytest.mark.parametrize("source", [TAKE, CORRECTED])
def test_the_library_keeps_edits(source, settings):
    assert spans(ava_torch.analyze(source, **settings)) == [DRAWN]


def test_corrections_can_be_ignored_on_purpose(analyze, starts):
    assert spans(ava_torch.analyze(TAKE, ignore_corrections=True)) != [DRAWN]
    analyze(TAKE, "-o", "fresh", "--ignore-corrections")
    assert starts("fresh")[0] < 1


def test_compare_counts_the_corrected_events_and_says_so(rows, capsys):
    assert main(["compare", "recordings/erhu", "recordings/violin", "--workers=1"]) == 0
    table = rows("ava-comparison/groups.csv")
    length = next(r for r in table if (r["group"], r["measure"]) == ("erhu", "vibrato_length_s"))
    assert (length["n"], float(length["median"])) == ("1", 0.5)
    assert f"using the corrections in {CORRECTED}" in capsys.readouterr().err


def test_a_result_under_another_name_follows_the_corrections(analyze, starts):
    analyze("recordings/erhu")
    assert starts("ava-results") == [DRAWN.start_s]
    CORRECTED.write_text(CORRECTED.read_text().replace('"start_s":1.25', '"start_s":1.3'))
    analyze("recordings/erhu")
    assert starts("ava-results") == [1.3]
    analyze("ava-results")
    assert starts("ava-results") == [1.3]


def test_a_result_that_was_done_before_the_correction_is_not_skipped(analyze, starts):
    analyze(TAKE, "-o", "out", "--ignore-corrections")
    analyze(TAKE, "-o", "out")
    assert starts("out") == [DRAWN.start_s]


@pytest.mark.parametrize("place", ["recordings/erhu/renamed.ava.json", "out/deep/x.ava.json"])
def test_they_are_found_beside_the_recording_and_in_the_output_folder(place, analyze, starts):
    Path(place).parent.mkdir(parents=True, exist_ok=True)
    document = json.loads(CORRECTED.read_bytes())
    Path(place).write_text(json.dumps(document, sort_keys=True, indent=2), encoding="utf-16")
    CORRECTED.unlink()
    analyze(TAKE.rename(TAKE.with_name("moved a.wav")), "-o", "out")
    assert starts("out") == [DRAWN.start_s]


@pytest.mark.parametrize(
    "inputs", [["recordings/erhu"], ["recordings/erhu", "ava-results"], [TAKE, CORRECTED]]
)
def test_a_style_counts_a_corrected_recording_once(inputs):
    assert main(["style", *map(str, inputs), "-o", "mine.style.json"]) == 0
    found = load_style("mine.style.json").vibrato.parameters
    assert found.count == 1
    assert found.median("early_end_s") == pytest.approx(0.25, abs=0.03)


def test_an_uncorrected_analysis_beside_it_does_not_hide_them(analyze):
    analyze(TAKE, "-o", TAKE.parent, "--ignore-corrections")
    main(["style", str(TAKE.parent), "-o", "mine.style.json"])
    assert load_style("mine.style.json").vibrato.parameters.median("early_end_s") > 0.2


@pytest.mark.parametrize("command", [["resynth"], ["transfer", "--style=own", "--amount=0"]])
def test_renderings_use_them(command):
    for name, source in (("heard", TAKE), ("saved", CORRECTED)):
        assert main([*command, str(source), "-o", f"{name}.csv"]) == 0
    assert Path("heard.csv").read_bytes() == Path("saved.csv").read_bytes()


def test_training_on_a_folder_of_recordings_finds_them(capsys):
    assert main(["train", "recordings", "-o", "mine.safetensors", "--steps=1"]) == 0
    assert "on 1 file" in capsys.readouterr().out


def test_the_later_of_two_corrections_wins_and_the_other_is_named(caplog):
    later = TAKE.with_name("a.wav.ava.json")
    write_analysis(later, correct(read_analysis(CORRECTED), Correction("vibrato", DRAWN, None)))
    os.utime(CORRECTED, (1, 1))
    assert ava_torch.analyze(TAKE).vibratos == ()
    assert f"not the older ones in {CORRECTED}" in caplog.text


def test_corrections_of_a_recording_that_has_changed_are_named_and_not_used(record, caplog):
    record(TAKE, rate_hz=5)
    assert spans(ava_torch.analyze(TAKE)) != [DRAWN]
    assert "has changed since it was corrected" in caplog.text


def test_the_editor_finds_them_from_another_folder():
    copy = shutil.copyfile(TAKE, Path("copy.wav"))
    assert Workspace(Path("other"), copy).open(copy, copy.name).path == CORRECTED


@pytest.mark.parametrize(
    "command", ["resynth -o x.csv", "transfer --style=erhu -o x.csv", "style -o x.json"]
)
def test_every_command_takes_the_settings(command, capsys):
    name, *flags = command.split()
    save_detector(load_detector(), "mine.safetensors")
    given = [name, "recordings/violin/b.wav", *flags, "--checkpoint=mine.safetensors"]
    assert main([*given, "--fmin=150"]) == 0
    assert main([*given, "--fmin=2000"]) == 1
    assert "no pitch was found" in capsys.readouterr().err
