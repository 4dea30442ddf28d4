import numpy as np
import pytest
import torch

from ava_torch import AvaError
from ava_torch.performer import Lesson, Performer, load_performer, read_lesson, save_performer
from ava_torch.performer.context import context_of
from ava_torch.performer.decisions import NAMES, PITCH_BANDS, ROUGHNESS
from ava_torch.performer.loss import curve_loss, draw_curves, has_curve
from ava_torch.performer.motion import motion_times_s
from ava_torch.performer.playing import played_notes
from ava_torch.synthesis import render
from ava_torch.synthesis.controls import PlayedNote, build_expression, draw_motion
from ava_torch.training import Schedule, train_performer
from tests.transfer.test_recording import performance

LINE = [PlayedNote(i, i + 1, key, legato=i > 0) for i, key in enumerate((60, 63, 67, 65))]


@pytest.fixture(scope="module")
def performer():
    return load_performer().as_player("erhu").double()


def luck(notes, seed=0):
    return torch.from_numpy(np.random.default_rng(seed).random((notes, len(NAMES))))


def test_draws_follow_the_likelihood_that_is_trained(performer):
    column, count = NAMES.index("slide_halfway_s"), 4000
    context = context_of(LINE).rows(torch.full((count,), 1))
    facts = {"slide": 1, "partial": 0, "slide_duration_s": 0.2, "slide_asymmetry": 1}
    given = {name: torch.full((count,), value).double() for name, value in facts.items()}
    with torch.no_grad():
        drawn = performer.decide(context, luck(count)[:, : column + 1], given=given)[NAMES[column]]
        scores = torch.linspace(-8, 8, 400).double()
        warped = scores * performer.scale[column] + performer.centre[column]
        values = torch.tensor([facts.get(name, 0) for name in NAMES]).double().repeat(400, 1)
        values[:, column] = grid_s = performer.unit[column] * warped.sinh()
        known = torch.tensor([name in (*facts, NAMES[column]) for name in NAMES]).expand(400, -1)
        density = performer(context.features[:400], values, known, torch.zeros(400).long()).exp()
    shares = torch.cumulative_trapezoid(density[:, column], scores)
    assert shares[-1] == pytest.approx(1, abs=0.01)
    assert (drawn < grid_s[1:, None]).double().mean(-1).numpy() == pytest.approx(shares, abs=0.03)


def test_no_decision_sees_a_later_one(performer):
    lesson, column = read_lesson(performance()), NAMES.index("rate_hz")
    values = lesson.values.clone().requires_grad_()
    player = torch.zeros(len(values)).long()
    performer(lesson.context.features, values, lesson.known, player)[:, column].sum().backward()
    assert values.grad[:, NAMES.index("extent_st")].any()
    assert not values.grad[:, column + 1 :].any()


def test_the_curves_of_the_loss_are_those_that_are_played(performer):
    context = context_of(LINE)
    given = {"slide": [0, 1, 0, 1], "vibrato": [1, 1, 0, 1], "phase": [0] * 4}
    given |= {"slide_duration_s": [0.2] * 4, "slide_asymmetry": [1] * 4}
    still = (*PITCH_BANDS, *ROUGHNESS, "extent_irregularity", "rate_irregularity")
    given |= dict.fromkeys(("partial", "scoop", "fall", *still), [0] * 4)
    given = {name: torch.tensor(values).double() for name, values in given.items()}
    with torch.no_grad():
        decided = performer.decide(context, luck(4), given=given)
    curves_st = draw_curves(context, decided, np.random.default_rng(0))
    notes = played_notes(LINE, context, decided, np.random.default_rng(0).spawn(4))
    for note, curve_st in zip(notes, curves_st, strict=True):
        times_s = note.start_s + motion_times_s(1.0)[:-1]
        played = render(build_expression(notes), torch.from_numpy(times_s).float()).pitch_midi
        error_st = played + torch.from_numpy(draw_motion(notes, times_s)) - note.pitch_midi
        # Playing also joins the leans of a slide, and ends a vibrato on the note's pitch.
        assert (error_st - curve_st[:-1]).abs().quantile(0.75) < 0.02
    assert curves_st[0].std() > 0.1


def test_the_curves_have_exact_gradients(performer):
    context = context_of([PlayedNote(0, 0.4, 60)])
    with torch.no_grad():
        decided = performer.decide(context, luck(1), given={"vibrato": torch.ones(1).double()})
    names = ("extent_st", "rate_hz", "phase", "skew", "tilt_st", "band_2_st", "lean_in_1_st")

    def curve(*values):
        changed = decided | dict(zip(names, values, strict=True))
        return draw_curves(context, changed, np.random.default_rng(0))[:, ::8]

    assert torch.autograd.gradcheck(curve, [decided[n].clone().requires_grad_() for n in names])


def test_real_curves_reach_the_weights_of_every_kind_of_decision():
    performer, lesson = load_performer(), read_lesson(performance())
    assert has_curve(lesson).all()
    curve_loss(performer, lesson, torch.zeros(6).long(), np.random.default_rng(0)).backward()
    reached = dict(zip(NAMES, performer.head.grad.abs().sum((1, 2)).tolist(), strict=True))
    for name in ("slide_duration_s", "extent_st", "rate_hz", "lean_out_2_st", "band_3_st"):
        assert 0 < reached[name] < np.inf, name
    assert performer.reader[0].weight.grad.any()


def test_training_tells_two_players_apart(tmp_path, monkeypatch):
    monkeypatch.setattr("ava_torch.training.performer._CURVES_EVERY", 40)  # To be quick.
    rates_hz = {"slow": 4.5, "quick": 7.5}
    lessons = {
        name: Lesson.joined([read_lesson(performance(rate_hz=rate_hz, slid=(3,)))] * 2)
        for name, rate_hz in rates_hz.items()
    }
    schedule = Schedule(steps=80, batch_size=16, learning_rate=0.02)
    save_performer(train_performer(lessons, schedule=schedule), tmp_path / "two.safetensors")
    trained = load_performer(tmp_path / "two.safetensors").double()
    for name, rate_hz in rates_hz.items():
        context = lessons[name].context.rows(torch.arange(6).repeat(30))
        with torch.no_grad():
            decided = trained.as_player(name).decide(context, luck(180))
        assert abs(decided["rate_hz"][decided["vibrato"] > 0].median() - rate_hz) < 1
        assert decided["slide"].view(30, 6).mean(0).argmax() == 3


def test_an_unknown_player_is_named():
    with pytest.raises(AvaError, match=r"unknown player 'Wu'\. Choose from anyone, Li"):
        Performer(["Li"]).as_player("Wu")
