import json
from dataclasses import replace

import numpy as np
import pytest
import torch

from ava_torch import AvaError, PitchCurve, Region, Regions, analyze, track_pitch
from ava_torch.analysis import measure
from ava_torch.ops import logistic_curve
from ava_torch.portamento.partial import model_of
from ava_torch.synthesis import fit_expression, repitch, synthesize
from ava_torch.synthesis.decomposition import Decomposition
from ava_torch.transfer import (
    learn_style,
    load_style,
    play_score,
    read_midi,
    restyle,
    strokes_to_curve,
    write_strokes,
    write_style,
)
from ava_torch.transfer.render import STEADY_PROGRAM, PlayedCurve, write_played
from ava_torch.transfer.shapes import NewSlide, apply_shapes, shapes_of
from recipes.judge import fluidsynth

HOP_S, RATE = 0.005, 16000
KEYS = (60, 67, 60, 69, 62, 74, 66)
SHARES = {"continuous": (0.5, 0.5), "B": (0.4, 0), "L": (0, 0.4), "BL": (0.3, 0.3), None: (0, 0)}
each_type = pytest.mark.parametrize("slide_type", ["B", "L", "BL"])


def heard(curve, notes=7):
    """Measured at each change of note. A note lasts a second."""
    regions = tuple(Region(i - 0.2, i + 0.2) for i in range(1, notes))
    return measure(curve, Regions(portamenti=regions))


def types_in(curve, notes=7):
    return [slide.slide_type for slide in heard(curve, notes).portamenti]


def performance(types, keys=KEYS):
    """Each side of a slide takes 0.14 s. A type of None is a clean step."""
    t = torch.arange(round(len(keys) / HOP_S)) * HOP_S
    pitch_midi = torch.full_like(t, keys[0])

    def smooth(start_s, length_s):
        return (1 - torch.cos(torch.pi * ((t - start_s) / length_s).clamp(0, 1))) / 2

    for i, slide_type in enumerate(types, 1):
        leaving, arriving = SHARES[slide_type]
        done = leaving * smooth(i - 0.14, 0.14) + arriving * smooth(i, 0.14)
        done += (1 - leaving - arriving) * (t > i - HOP_S / 2)
        done = smooth(i - 0.14, 0.28) if slide_type == "continuous" else done
        pitch_midi += (keys[i] - keys[i - 1]) * done
    curve = PitchCurve.from_midi(pitch_midi, t >= 0, HOP_S)
    return heard(curve, len(keys)) if any(types) else measure(curve, Regions())


def always(slide_type):
    style = learn_style([performance([slide_type] * 6)])
    return replace(style, portamento=replace(style.portamento, chance={1: 1}))


@pytest.fixture
def melody(midi_file):
    return read_midi(midi_file([(2 * i, 2, key, 0) for i, key in enumerate(KEYS)]))


@pytest.mark.parametrize("slide_type", ["B", "L"])
def test_the_curve_model_draws_what_was_measured(slide_type):
    analysis = performance([slide_type] * 2, KEYS[:3])
    drawn, times_s = Decomposition(analysis).melody_midi, analysis.pitch.times_s
    for slide in analysis.portamenti:
        near = (times_s - slide.jump_s).abs() < 0.3
        wanted = logistic_curve(times_s[near], *model_of(slide), softness_s=1e-5)
        assert (drawn[near] - wanted).abs().max() < 0.15


def test_resynthesis_fits_every_type():
    types = ["B", "L", "BL", "continuous", "BL", "B"]
    analysis = performance(types)
    fitted = fit_expression(analysis, steps=60).curve
    error_st = (fitted.midi - analysis.pitch.midi)[fitted.mask_of(analysis.portamenti)].abs()
    assert error_st.mean() < 0.07
    assert error_st.max() < 0.7
    assert types_in(fitted) == types


def test_a_style_learns_which_type_goes_with_which_interval(tmp_path):
    keys = (60, 63, 60, 67, 60, 63, 60, 67, 60)
    analysis = performance(["continuous", "continuous", "L", "L"] * 2, keys)
    style = learn_style([analysis] * 5)
    ((slide_type, technique),) = style.partial_slides.items()
    assert slide_type == "L"
    assert technique.chance[3] < 0.1 < 0.9 < technique.chance[7]
    assert technique.parameters.median("slid_share") == pytest.approx(0.4, abs=0.02)
    assert technique.parameters.median("duration_s") == pytest.approx(0.14, rel=0.15)
    assert style.portamento.parameters.median("interval_st") == pytest.approx(3, abs=0.1)
    write_style(tmp_path / "a.style.json", style)
    assert load_style(tmp_path / "a.style.json") == style


def test_a_style_file_with_an_unknown_type_is_refused(tmp_path):
    write_style(path := tmp_path / "a.style.json", always("B"))
    document = json.loads(path.read_text())
    path.write_text(json.dumps(document | {"partial_slides": {"C": {}}}))
    with pytest.raises(AvaError, match="may hold only B, L, BL"):
        load_style(path)


@each_type
def test_a_score_is_played_with_the_type_its_share_and_its_duration(melody, slide_type):
    strokes = play_score(melody, always(slide_type))
    assert len(strokes) > 1  # The leap to 74 is too far to bend to, and is attacked.
    analysis = heard(strokes_to_curve(strokes))
    assert [note.pitch_midi for note in analysis.notes] == pytest.approx(KEYS, abs=0.1)
    for slide in analysis.portamenti:
        assert slide.slide_type == slide_type
        assert slide.slid_st / slide.interval_st == pytest.approx(sum(SHARES[slide_type]), abs=0.08)
        assert slide.duration_s == pytest.approx(0.14 * len(slide_type), rel=0.25)


def test_a_small_interval_has_no_room_for_a_jump(midi_file):
    score = read_midi(midi_file([(0, 2, 60, 0), (2, 2, 62, 0)]))
    assert types_in(strokes_to_curve(play_score(score, always("B"))), 2) == ["continuous"]


@each_type
def test_fluidsynth_plays_the_type(melody, program, tmp_path, slide_type):
    program("fluidsynth")
    strokes = play_score(melody, always(slide_type))
    write_strokes(tmp_path / "out.mid", melody, strokes, program=STEADY_PROGRAM)
    curve = track_pitch(torch.as_tensor(fluidsynth(tmp_path / "out.mid", 22050)), 22050)
    assert types_in(curve)[:4] == [slide_type] * 4


@pytest.mark.parametrize(
    ("played", "wanted"), [(None, "B"), ("continuous", "L"), ("B", "BL"), ("L", "continuous")]
)
def test_a_recording_is_bent_into_the_type(played, wanted):
    samples = synthesize(performance([played] * 3, KEYS[:4]).pitch, RATE)
    curve = track_pitch(samples, RATE)
    analysis = heard(curve, 4) if played else measure(curve, Regions())
    bent = repitch(samples, RATE, curve, restyle(analysis, always(wanted), vibrato=False))
    assert types_in(track_pitch(bent, RATE), 4) == [wanted] * 3


def test_note_for_note_copies_each_type(melody):
    types = ["B", "L", "BL", "continuous", "L", "B"]
    strokes = play_score(melody, always("B"), note_for_note=performance(types))
    assert types_in(strokes_to_curve(strokes)) == types


@each_type
def test_a_recording_keeps_its_jumps_as_midi(tmp_path, slide_type):
    analysis = performance([slide_type] * 2, KEYS[:3])
    write_played(tmp_path / "out.mid", PlayedCurve(analysis, analysis.pitch))
    again = play_score(read_midi(tmp_path / "out.mid"), load_style("erhu"), amount=0)
    assert types_in(strokes_to_curve(again), 3) == [slide_type] * 2


def test_no_amount_leaves_plain_steps():
    aimed = restyle(performance(["B", "L", "BL"], KEYS[:4]), None, amount=0)
    away_st = np.abs(aimed.midi.numpy()[:, None] - KEYS[:4]).min(-1)
    assert (away_st > 0.5).sum() * HOP_S < 3 * 0.035


@pytest.mark.parametrize(("asked", "wanted"), [(None, "B"), ("L", "L"), ("continuous",) * 2])
def test_one_slide_is_given_another_type_or_duration(asked, wanted):
    analysis = performance(["B"], KEYS[:2])
    note = analysis.notes[1]
    assert shapes_of(analysis, analysis.pitch, note)[1].slide_type == "B"
    shape = NewSlide(note.start_s, note.end_s, duration_s=0.18, slide_type=asked)
    (slide,) = heard(apply_shapes(analysis, analysis.pitch, [shape]).curve, 2).portamenti
    assert (slide.slide_type, slide.duration_s) == (wanted, pytest.approx(0.18, rel=0.15))


@pytest.mark.parametrize("length_s", [0.15, 0.35])
def test_a_glide_that_is_learned_played_and_heard_again_keeps_its_length(melody, length_s):
    t = torch.arange(round(len(KEYS) / HOP_S)) * HOP_S
    ramps = ((t - torch.arange(1, len(KEYS))[:, None]) / length_s + 0.5).clamp(0, 1)
    curve = PitchCurve.from_midi(KEYS[0] + torch.tensor(KEYS).diff().float() @ ramps, t >= 0, HOP_S)
    style = learn_style([analyze(synthesize(curve, RATE), sample_rate=RATE)])
    style = replace(style, portamento=replace(style.portamento, chance={1: 1}))
    sound = synthesize(strokes_to_curve(play_score(melody, style)), RATE)
    slides = analyze(sound, sample_rate=RATE).portamenti
    assert len(slides) >= 5
    assert np.median([slide.sliding_s for slide in slides]) == pytest.approx(length_s, rel=0.15)


@pytest.mark.parametrize("slide_type", ["continuous", "B", "L", "BL"])
def test_a_slide_is_shaped_by_its_sliding_time(slide_type):
    analysis = performance([None], KEYS[:2])
    note = analysis.notes[1]
    shape = NewSlide(note.start_s, note.end_s, sliding_s=0.12, slide_type=slide_type)
    (slide,) = heard(apply_shapes(analysis, analysis.pitch, [shape]).curve, 2).portamenti
    assert (slide.slide_type, slide.sliding_s) == (slide_type, pytest.approx(0.12, rel=0.1))
