from dataclasses import replace

import mido
import numpy as np
import pytest
import torch

from ava_torch import analyze
from ava_torch.transfer import (
    learn_style,
    load_style,
    play_score,
    read_midi,
    restyle,
    strokes_to_audio,
    write_strokes,
    write_style,
)
from ava_torch.transfer.render import STEADY_PROGRAM
from recipes.evaluate.instrument import spans_db
from recipes.judge import fluidsynth

RATE = 16000
LONG_NOTES = [(2.5 * i, 2.4, 62 + (5 * i) % 12, 0) for i in range(24)]


def written(path, style, mpe=False, **options):
    score, out = read_midi(path), path.with_name("out.mid")
    write_strokes(out, score, play_score(score, style, **options), mpe=mpe, program=STEADY_PROGRAM)
    return out


def expression(path):
    return [m.value for m in mido.MidiFile(path) if m.is_cc(11)]


def test_the_controllers_move_a_long_note_in_another_synthesiser(midi_file, erhu, program):
    program("fluidsynth")
    path, spans = midi_file(LONG_NOTES), []
    for dynamics in (False, True):
        sound = fluidsynth(written(path, erhu, dynamics=dynamics, portamento=False), RATE)
        level_db = 10 * sound.square().unfold(0, 400, 200).mean(-1).log10()
        notes = level_db[: 24 * 100].view(24, 100)[:, 4:94]
        spans.append((notes.amax(-1) - notes.amin(-1)).median())
    assert spans[0] < 4
    assert 6 < spans[1] < 20


def test_under_mpe_they_are_pressure_and_velocities_stay(midi_file, erhu):
    out = written(midi_file(LONG_NOTES), erhu, mpe=True)
    messages = list(mido.MidiFile(out))
    assert not expression(out)
    assert len({m.value for m in messages if m.type == "aftertouch"}) > 40
    assert all(m.velocity in (0, m.note + 10) for m in messages if m.type == "note_on")


def test_a_files_own_automation_is_kept(midi_file, erhu):
    own = [(i / 2, mido.Message("control_change", control=11, value=60 + i)) for i in range(8)]
    assert expression(written(midi_file([*own, (0, 4, 60, 0)]), erhu)) == [*range(60, 68)]


def test_so_is_a_single_step_within_a_note(midi_file, erhu):
    own = [(i, mido.Message("control_change", control=11, value=40 + 40 * i)) for i in (0, 2)]
    assert expression(written(midi_file([*own, (0, 4, 60, 0)]), erhu)) == [40, 120]


def test_the_amount_scales_the_decibels(midi_file, erhu):
    score = read_midi(midi_file(LONG_NOTES[:6]))
    half, whole = (play_score(score, erhu, amount=a, portamento=False) for a in (0.5, 1))
    assert [2 * np.ptp(b.level_db) for b in half] == pytest.approx(
        [np.ptp(b.level_db) for b in whole], rel=0.02
    )
    assert all(bent.level_db is None for bent in play_score(score, erhu, amount=0))


@pytest.mark.parametrize("beats", [2.4, 1.9])
def test_learned_dynamics_do_not_double_the_instruments_attacks(midi_file, erhu, tmp_path, beats):
    score = read_midi(midi_file([(start, beats, *rest) for start, _, *rest in LONG_NOTES]))

    def heard(style):
        return analyze(strokes_to_audio(play_score(score, style), RATE), sample_rate=RATE)

    first, flat = heard(erhu), heard(replace(erhu, dynamics=None))
    write_style(path := tmp_path / "mine.style.json", learn_style([first]))
    spans = [np.median(spans_db([a])) for a in (flat, first, heard(load_style(path)))]
    assert spans[1] > spans[0]  # Of detached notes, the instrument's release is most of the span.
    assert spans[2] == pytest.approx(spans[1], rel=0.25)


def test_a_recording_keeps_its_loudness_unless_asked(midi_file, erhu):
    plain = play_score(read_midi(midi_file(LONG_NOTES[:8])), erhu, amount=0)
    analysis = analyze(strokes_to_audio(plain, RATE), sample_rate=RATE)
    assert torch.equal(restyle(analysis, erhu).energy, analysis.pitch.energy)
    pitched = analysis.pitch.f0_hz > 0
    gain = restyle(analysis, erhu, dynamics=True).energy[pitched] / analysis.pitch.energy[pitched]
    assert 2 < (20 * gain.log10()).std() < 12
