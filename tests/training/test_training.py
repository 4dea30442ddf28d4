from dataclasses import replace

import pytest
import torch
from safetensors.torch import save_file

from ava_torch import AvaError, Span
from ava_torch.detector import Architecture, Detector, detect, load_detector
from ava_torch.detector.features import motion_of
from ava_torch.detector.network import DOWN, UP
from ava_torch.evaluation import Scores, frame_scores
from ava_torch.training import DetectorData, DetectorTask, Schedule, train
from ava_torch.training.lightning import detector_loss
from ava_torch.training.synthetic import synthetic_examples

TINY = Architecture(channels=12, dilations=(1, 3, 9))
EXAMPLES = synthetic_examples(40, seed=0)


def first_batch(examples, batch_size=32):
    return next(iter(DetectorData(examples, Schedule(batch_size=batch_size)).train_dataloader()))


def test_a_new_detector_learns_to_find_vibratos_that_it_has_not_seen(tmp_path):
    schedule = Schedule(steps=80, batch_size=4, learning_rate=0.02)
    detector = train(EXAMPLES, tmp_path / "a.safetensors", start=TINY, schedule=schedule)
    unseen = synthetic_examples(20, seed=1)
    found = detect([example.curve for example in unseen], detector)
    scores = (frame_scores(e.vibratos, f.vibratos) for e, f in zip(unseen, found, strict=True))
    assert sum(scores, Scores()).f_measure > 0.7
    assert [path.name for path in tmp_path.iterdir()] == ["a.safetensors"]


def test_a_kind_without_labels_teaches_nothing_but_an_empty_one_does():
    for labels, learns in ((None, False), ((), True)):
        detector = Detector(TINY)
        batch = first_batch([replace(e, portamenti=labels) for e in EXAMPLES], 4)
        detector_loss(detector, batch).backward()
        assert (detector.portamento.exit.bias.grad.abs().max() > 1e-6) == learns


def test_augmented_slides_still_go_the_way_of_their_labels():
    batch = first_batch(EXAMPLES)
    glide = motion_of(batch.pitch_midi, batch.voiced).glide
    assert glide[batch.portamento == UP].sign().mean() > 0.8
    assert glide[batch.portamento == DOWN].sign().mean() < -0.8


def test_a_killed_run_resumes_to_the_same_weights(tmp_path, monkeypatch):
    options = {"start": TINY, "schedule": Schedule(steps=30, batch_size=1)}
    whole = train(EXAMPLES, tmp_path / "whole.safetensors", **options)
    step, seen = DetectorTask.training_step, []

    def dying(task, batch, index):
        seen.append(index)
        if len(seen) == 28:
            raise SystemError("killed")
        return step(task, batch, index)

    monkeypatch.setattr(DetectorTask, "training_step", dying)
    output = tmp_path / "resumed.safetensors"
    with pytest.raises(SystemError):
        train(EXAMPLES, output, **options)
    assert not output.exists()
    relabelled = [replace(EXAMPLES[0], vibratos=[Span(0, 0.3)]), *EXAMPLES[1:]]
    with pytest.raises(AvaError, match="other data or settings"):
        train(relabelled, output, **options)
    train(EXAMPLES, output, **options)
    assert len(seen) == 28 + 5
    torch.testing.assert_close(load_detector(output).state_dict(), whole.state_dict())


def test_an_older_run_carries_on_although_the_shipped_weights_have_changed(tmp_path, caplog):
    start = Detector(TINY)
    older = {f"detector.{name}": x + 1 for name, x in start.state_dict().items()}
    metadata = {"format": "ava-training-progress", "version": "2", "run": "a digest of its day"}
    output = tmp_path / "a.safetensors"
    save_file(older | {"steps_done": torch.tensor(1)}, f"{output}.progress", metadata)
    tuned = train(EXAMPLES, output, start=start, schedule=Schedule(steps=2, batch_size=1))
    assert "older version" in caplog.text
    torch.testing.assert_close(tuned.entry.bias, older["detector.entry.bias"], atol=0.02, rtol=0)


def test_two_processes_average_their_gradients(tmp_path, monkeypatch):
    monkeypatch.setenv("MASTER_ADDR", "127.0.0.1")
    schedule = Schedule(steps=1, batch_size=4, weight_decay=0)
    start = load_detector()
    output = tmp_path / "ddp.safetensors"
    train(EXAMPLES, output, start=start, schedule=schedule, processes=2)
    for batch in DetectorData(EXAMPLES, replace(schedule, steps=2)).train_dataloader():
        detector_loss(start, batch).backward()
    # Adam's first step goes against the sign of the gradient, here that of both batches together.
    moved = load_detector(output).entry.weight - start.entry.weight
    assert (moved.sign() == -start.entry.weight.grad.sign()).float().mean() > 0.99
