"""What a release wrote opens whole. Each folder here holds files written by that commit."""

import json
import shutil
from dataclasses import asdict
from pathlib import Path

import pytest
import safetensors.torch
import torch

from ava_torch.cli.main import main
from ava_torch.corpus import analyze_corpus
from ava_torch.detector import detect, load_detector
from ava_torch.io import read_analysis, write_analysis
from ava_torch.performer import load_performer
from ava_torch.synthesis import load_instrument
from ava_torch.training import DetectorTask, train
from ava_torch.transfer import learn_style, load_style, restyle, write_style
from tests.promises import material

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/results.json"))


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def stored(request, tmp_path, monkeypatch):
    monkeypatch.chdir(folder := shutil.copytree(request.param, tmp_path / "stored"))
    return folder


def holds(new, old):
    """Whether every value of the JSON `old` is in `new`, which may have more keys."""
    if isinstance(old, dict):
        return all(key in new and holds(new[key], value) for key, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    return new == old


def assert_rewritten_whole(path, read, write):
    write("again.json", read(path))
    old, new = (json.loads(Path(p).read_bytes()) for p in (path, "again.json"))
    assert new.pop("version") >= old.pop("version")
    assert [key for key in old if not holds(new[key], old[key])] == []


def test_an_edited_analysis_keeps_its_corrections(stored):
    assert_rewritten_whole("edited.ava.json", read_analysis, write_analysis)
    analysis = read_analysis("edited.ava.json")
    assert analysis.edited
    assert [(v.start_s, v.end_s, v.edited) for v in analysis.vibratos] == [(2.6, 3.4, True)]
    assert len(analysis.dismissed.vibratos) == 1


def test_a_run_tells_an_untouched_result_from_an_edited_one(stored):
    outcomes = [analyze_corpus(f"{n}.ava.json", "out", workers=1)[0] for n in ("sealed", "edited")]
    assert [outcome.status for outcome in outcomes] == ["analysed", "edited"]


def test_a_style_plays_as_it_did(stored, results):
    assert_rewritten_whole("mine.style.json", load_style, write_style)
    aimed = restyle(read_analysis("sealed.ava.json"), load_style("mine.style.json"), seed=1)
    assert aimed.midi[::7].tolist() == pytest.approx(results["aimed_midi"], abs=0.01)


@pytest.mark.parametrize(
    "path", sorted(Path(__file__).parent.glob("*/*.instrument.*")), ids=lambda p: p.parent.name
)
def test_an_instrument_sounds_as_it_did(path):
    expected = json.loads(path.with_name("results.json").read_bytes())["harmonics_db"]
    assert material.played_by(load_instrument(path)) == pytest.approx(expected, abs=0.1)


def test_a_detector_finds_what_it_found(stored, results):
    detector, curve = load_detector("detector.safetensors"), material.phrase()
    assert asdict(detector.architecture)["dilations"] == (1, 4, 16)
    with torch.no_grad():
        findings = detector(curve.midi[None], curve.voiced[None])
    for kind, evidence in findings._asdict().items():
        logits = evidence.states[0, 1, ::20].tolist()
        assert logits == pytest.approx(results[f"{kind}_logits"], abs=0.05)
    found = [[v.start_s, v.end_s] for v in detect([curve], detector)[0].vibratos]
    assert found == [pytest.approx(edges, abs=0.025) for edges in results["vibratos"]]


def test_an_unfinished_training_carries_on(stored, monkeypatch):
    saved = safetensors.torch.load(Path("tuned.safetensors.progress").read_bytes())
    step, seen = DetectorTask.training_step, []

    def watched(task, *arguments):
        weight = task.detector.entry.weight
        moment = task.trainer.optimizers[0].state[weight]["exp_avg"]
        seen.append((weight.detach().clone(), moment.clone()))
        return step(task, *arguments)

    monkeypatch.setattr(DetectorTask, "training_step", watched)
    start = load_detector("detector.safetensors")
    train(material.examples(), "tuned.safetensors", start=start, schedule=material.SCHEDULE)
    assert len(seen) == material.SCHEDULE.steps - saved["steps_done"] == 2
    assert torch.equal(seen[0][0], saved["detector.entry.weight"])
    assert torch.equal(seen[0][1], saved["detector.entry.weight/exp_avg"])


@pytest.mark.parametrize(
    "path", sorted(Path(__file__).parent.glob("*/*.performer.*")), ids=lambda p: p.parent.name
)
def test_a_performer_keeps_its_players_and_weights(path):
    performer, saved = load_performer(path), safetensors.torch.load_file(path)
    assert performer.players == ("anyone", "me")
    weights = performer.state_dict()
    assert [name for name in saved if not torch.equal(weights[name], saved[name])] == []
    analysis = read_analysis(path.with_name("sealed.ava.json"))
    assert learn_style([analysis], performer=performer).performer


@pytest.mark.parametrize(
    "record",
    sorted(Path(__file__).parent.glob("*/ava-results/.ava-outputs")),
    ids=lambda path: path.parent.parent.name,
)
def test_the_record_of_outputs_tells_our_tables_from_changed_ones(record, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(record.parent.parent, tmp_path / "stored"))
    material.write_recording(Path("take.wav"))
    Path("ava-results/notes.csv").write_text("my own remarks")
    assert main(["analyze", "take.wav", "take.csv", "--quiet"]) == 0
    assert [path.name for path in Path("ava-results").glob("*.kept-*")] == ["notes.kept-1.csv"]
