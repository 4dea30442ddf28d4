"""Copying a performance note for note, and copying its timing."""

import mido
import numpy as np
import pytest
import torch

from ava_torch import PitchCurve, analyze
from ava_torch.cli.main import main
from ava_torch.core.errors import AvaError
from ava_torch.core.records import Note
from ava_torch.io import read_pitch_table, write_pitch_table
from ava_torch.transfer import copy_timing, read_score
from ava_torch.transfer.copying import partners_in
from tests.notation import BACKWARD, note
from tests.transfer.test_notation import messages, transferred
from tests.transfer.test_score import listen

HOP_S = 0.005
NAMES = [
    "C4",
    "E4",
    "G4",
    "F4",
    "A4",
    "D4",
    "B4",
    "G4",
    "C5",
    "A4",
    "D5",
    "B4",
    "E5",
    "C5",
    "F4",
    "D4",
]
KEYS = [60, 64, 67, 65, 69, 62, 71, 67, 72, 69, 74, 71, 76, 72, 65, 62]
BARS = ["".join(note(name, 1) for name in NAMES[i : i + 4]) for i in range(0, 16, 4)]
RUBATO_S = 0.6 + 0.25 * np.sin(np.arange(16) * 0.9)


def performance(keys, lengths_s):
    """It starts after a second."""
    frames = np.rint(np.broadcast_to(lengths_s, len(keys)) / HOP_S).astype(int)
    pitch_midi = torch.tensor(np.pad(np.repeat(keys, frames), 200)).float()
    return PitchCurve.from_midi(pitch_midi, pitch_midi > 0, HOP_S)


def tune(seed, count=60):
    steps = np.random.default_rng(seed).choice([-2, -1, 1, 2], count).cumsum() % 10
    return np.take([60, 62, 64, 67, 69, 72, 74, 76, 79, 81], steps).tolist()


def notes(keys, shift_st=0.0, length_s=0.5):
    return [Note(i * length_s, (i + 1) * length_s, key + shift_st) for i, key in enumerate(keys)]


def test_pairing_bears_another_key_and_tempo_and_extra_notes():
    source = tune(0)
    target = [*source[10:20], 90, *source[20:30], *source[31:50]]
    origins = [*range(10, 20), None, *range(20, 30), *range(31, 50)]
    partners = partners_in(analyze(performance(source, 0.5)), notes(target, -6.6, 0.2))
    found = {index: round((partner.start_s - 1) / 0.5) for index, partner in partners.items()}
    assert found == {t: s for t, s in enumerate(origins) if s is not None}


@pytest.mark.parametrize("seed", range(1, 6))
def test_another_melody_in_the_same_scale_is_refused(seed):
    with pytest.raises(AvaError, match="not play the same melody"):
        partners_in(analyze(performance(tune(0), 0.5)), notes(tune(seed)))


@pytest.fixture
def timed(tmp_path):
    def transfer(score, curve, out="timed.mid"):
        write_pitch_table(model := tmp_path / "model.csv", curve)
        flags = ["--note-for-note", "--timing", "--amount=0", f"--output={tmp_path / out}"]
        assert main(["transfer", str(score), f"--style={model}", *flags]) == 0
        return tmp_path / out

    return transfer


def lengths_s(path, lowest=60):
    heard = (played for played in listen(path) if played["on"].note >= lowest)
    return [played["end_s"] - played["start_s"] for played in heard]


@pytest.mark.parametrize("form", ["MusicXML", "MIDI", "SMPTE"])
def test_a_score_takes_the_rubato_and_keeps_its_bars(musicxml_file, timed, form):
    held = BARS[1].replace("<notations>", "<notations><fermata/>", 1)
    score = musicxml_file(
        [BARS[0], BARS[1] if form == "SMPTE" else held, *BARS[2:]], [note("C3")] * 4
    )
    if form != "MusicXML":
        file = mido.MidiFile(score := transferred(score, "--amount=0"))
        if form == "SMPTE":
            file.ticks_per_beat = (-24 << 8) + 80  # As many ticks a second as it had.
        file.save(score)
    out = timed(score, performance(np.add(KEYS, 2), RUBATO_S))
    assert lengths_s(out) == pytest.approx(RUBATO_S, abs=0.02)
    onsets = [(at, message.note) for at, message in messages(out, "note_on")]
    assert sorted(onsets) == sorted([*enumerate(KEYS), *((at, 48) for at in (0, 4, 8, 12))])


def test_a_skipped_repeat_is_timed_like_the_pass_that_was_played(musicxml_file, timed):
    score = musicxml_file([BARS[0], BARS[1] + BACKWARD, *BARS[2:]])
    found_s = lengths_s(timed(score, performance(KEYS, RUBATO_S)))
    assert [*found_s[:7], *found_s[8:]] == pytest.approx([*RUBATO_S[:7], *RUBATO_S], abs=0.02)


def test_what_an_excerpt_leaves_out_goes_at_its_average_tempo(musicxml_file):
    score = copy_timing(
        read_score(musicxml_file(BARS)), analyze(performance(KEYS[4:], RUBATO_S[4:]))
    )
    expected_s = [RUBATO_S[4:].mean()] * 4 + RUBATO_S[4:].tolist()
    assert [n.end_s - n.start_s for n in score.notes] == pytest.approx(expected_s, abs=0.02)


def test_a_recording_keeps_its_own_timing(tmp_path, timed, capsys):
    write_pitch_table(target := tmp_path / "even.csv", even := performance(KEYS, 0.4))
    out = read_pitch_table(timed(target, performance(KEYS, RUBATO_S), "timed.csv"))
    middles = 240 + 80 * np.arange(16)
    assert out.midi[middles] == pytest.approx(even.midi[middles].numpy(), abs=0.1)
    assert "keeps its own timing" in capsys.readouterr().err


def test_timing_needs_a_performance_to_copy(musicxml_file, capsys):
    score = musicxml_file(BARS)
    assert main(["transfer", str(score), "--style=erhu", "--timing", f"-o{score}.mid"]) == 2
    assert "Add --note-for-note" in capsys.readouterr().err
