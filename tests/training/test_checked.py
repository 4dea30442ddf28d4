from dataclasses import replace

import pytest
import torch

from ava_torch import Analysis, PitchCurve, Region, Regions, Vibrato
from ava_torch.cli.main import main
from ava_torch.core.events import PORTAMENTO, VIBRATO
from ava_torch.detector.chain import UNLABELLED
from ava_torch.io import write_analysis
from ava_torch.training.checked import checked_example, events_of, labelled_s, set_aside
from ava_torch.training.examples import string_together
from ava_torch.training.folder import collect_examples

TIMES_S = 0.01 * torch.arange(4000)
CURVE = PitchCurve.from_midi(
    69 + 0.3 * (38 * TIMES_S).sin() * (TIMES_S % 2 < 1), TIMES_S >= 0, 0.01
)
DETECTED = Analysis(
    pitch=CURVE,
    settings={"vibrato": "learned", "portamento": "learned"},
    vibratos=tuple(Vibrato(t, t + 1) for t in range(0, 40, 2)),
    edited=True,
)
CHECKED = replace(DETECTED, vibratos=tuple(replace(v, edited=True) for v in DETECTED.vibratos))


def test_only_what_was_kept_deleted_or_reviewed_is_labelled():
    analysis = replace(
        DETECTED,
        vibratos=(Vibrato(2, 3, edited=True), Vibrato(4, 5), Vibrato(10, 11)),
        dismissed=Regions(vibratos=(Region(6, 7),)),
        reviewed=Regions(vibratos=(Region(9, 12),), portamenti=(Region(20, 22),)),
    )
    frames, weight = string_together([checked_example(analysis)])
    at = [round(t / (256 / 44100)) for t in (2.5, 3.05, 3.5, 4.5, 6.5, 9.5, 10.5, 21)]
    assert frames.vibrato[at].tolist() == [
        1,
        0,
        UNLABELLED,
        UNLABELLED,
        0,
        0,
        UNLABELLED,
        UNLABELLED,
    ]
    assert (frames.portamento[at] != UNLABELLED).tolist() == [False] * 7 + [True]
    assert (weight[at] > 0).tolist() == [True, True, False, False, True, True, False, True]


def test_what_is_set_aside_is_not_trained_on():
    example = checked_example(CHECKED)
    (training,), (aside,) = set_aside([example])
    assert not (training.known(VIBRATO) & aside.known(VIBRATO)).any()
    assert labelled_s(training, VIBRATO) + labelled_s(aside, VIBRATO) == pytest.approx(
        labelled_s(example, VIBRATO)
    )
    assert len(events_of(training, VIBRATO)) + len(events_of(aside, VIBRATO)) == 20
    assert 2 < len(events_of(aside, VIBRATO)) < 8
    assert not aside.known(PORTAMENTO).any()


def test_every_labelled_second_is_drawn_as_often(tmp_path):
    one_kept = replace(DETECTED, vibratos=(CHECKED.vibratos[1], *DETECTED.vibratos[2:]))
    write_analysis(tmp_path / "one kept.ava.json", one_kept)
    write_analysis(tmp_path / "own.ava.json", Analysis(pitch=CURVE, vibratos=DETECTED.vibratos))
    collection = collect_examples([tmp_path])
    assert (len(collection.examples), collection.remarks) == (2, [])
    _, weight = string_together([*collection.examples.values()])
    assert weight[weight > 0].numpy() == pytest.approx(1, abs=0.03)


def test_the_command_says_how_much_was_checked_and_how_it_scores(tmp_path, capsys):
    command = ["train", str(tmp_path), f"--output={tmp_path}/mine.safetensors", "--steps=2"]
    write_analysis(tmp_path / "take.ava.json", DETECTED)
    assert main(command) == 1
    assert "none of its events has been checked" in capsys.readouterr().err
    write_analysis(tmp_path / "take.ava.json", CHECKED)
    assert main(command) == 0
    for text in (capsys.readouterr().out, (tmp_path / "mine.safetensors.md").read_text()):
        assert "23.9 s of 40.0 s of pitch are checked by a person, with 20 vibratos" in text
        assert "Vibrato frame F on the labels set aside" in text
