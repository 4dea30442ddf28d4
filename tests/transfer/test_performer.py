import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ava_torch import AvaError, analyze
from ava_torch.core.shipped import shipped_path
from ava_torch.score import Marking, ScoreNote
from ava_torch.transfer import load_style, play_score, strokes_to_curve
from recipes.evaluate.performer import moon, score_of, slide_auc, span_db, told_apart

KEYS = [62, 65, 67, 70, 67, 64, 62, 59, 62, 65, 69, 67] * 3


def melody(keys=KEYS, note_s=0.8, **marked):
    return [
        ScoreNote(i * note_s, (i + 1) * note_s, key, key=key, **marked)
        for i, key in enumerate(keys)
    ]


def played(notes, style, **options):
    return play_score(score_of(notes), style, **options)


def by_note(bent_notes):
    """The pitch and the level inside each note, by its start."""
    found = {}
    for bent in bent_notes:
        for note in bent.notes:
            times_s = np.linspace(note.start_s + 0.02, note.end_s - 0.02, 100)
            level_db = np.interp(times_s, bent.middles_s, bent.level_db)
            found[note.start_s] = (bent.pitch_at(times_s), level_db)
    return found


def slides(bent_notes):
    return sum(len(bent.notes) - 1 for bent in bent_notes)


def edited(tmp_path, edit):
    document = json.loads(shipped_path("erhu.style.json").read_text("utf-8"))
    edit(document)
    (path := tmp_path / "edited.style.json").write_text(json.dumps(document))
    return load_style(path)


@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.integers(0, 23), st.sampled_from([-5, 1, 7, None]), st.integers(0, 99))
def test_an_edit_changes_no_note_over_three_away(erhu, index, rise, seed):
    notes = melody(KEYS[:24])
    old, start_s = by_note(played(notes, erhu, seed=seed)), notes[index].start_s
    if rise is None:
        del notes[index]
    else:
        notes[index] = replace(notes[index], key=KEYS[index] + rise, pitch_midi=KEYS[index] + rise)
    for at_s, (pitch_midi, level_db) in by_note(played(notes, erhu, seed=seed)).items():
        if abs(at_s - start_s) > 3.5 * 0.8:
            # A note that is joined to another is sampled at slightly different times.
            assert pitch_midi == pytest.approx(old[at_s][0], abs=0.15)
            assert np.median(np.abs(level_db - old[at_s][1])) < 0.1


def test_no_note_is_a_ruled_line_unless_the_amount_is_0(erhu):
    straight = replace(erhu, vibrato=None, portamento=None, scoop=None, fall=None)
    motions = [pitch[20:80].std() for pitch, _ in by_note(played(melody(), straight)).values()]
    assert 0.015 < np.median(motions) < 0.15
    plain = played(melody(), erhu, amount=0)
    assert [set(bent.pitch_midi) for bent in plain] == [{key} for key in KEYS]


@pytest.mark.parametrize(("name", "factor"), [("rate_hz", 0.75), ("extent_st", 0.5)])
def test_an_edited_rate_or_extent_is_played(tmp_path, name, factor):
    def edit(document):
        percentiles = document["vibrato"]["parameters"]["percentiles"]
        percentiles[name] = [factor * value for value in percentiles[name]]

    style = edited(tmp_path, edit)
    takes = (played(melody(KEYS * 2, 1.1), style, seed=seed) for seed in (0, 1))
    heard = [vibrato for take in takes for vibrato in analyze(strokes_to_curve(take)).vibratos]
    median = np.median([getattr(vibrato, name) for vibrato in heard if vibrato.rate_hz])
    assert median == pytest.approx(style.vibrato.parameters.median(name), rel=0.12)


def test_an_edited_chance_of_sliding_is_played(tmp_path, erhu):
    def count(factor):
        def edit(document):
            chance = document["portamento"]["chance"]
            chance |= {interval: min(factor * value, 1) for interval, value in chance.items()}

        style = edited(tmp_path, edit)
        return sum(slides(played(melody(), style, seed=s, dynamics=False)) for s in range(4))

    never, half, usual = map(count, (0, 0.5, 1))
    assert never == 0
    assert half == pytest.approx(usual / 2, rel=0.3)
    assert count(1000) >= 4 * 33


def test_a_style_plays_by_its_own_weights_alone(tmp_path, monkeypatch, erhu):
    copy = edited(tmp_path, lambda document: None)
    monkeypatch.setattr("ava_torch.performer.checkpoint.shipped_path", None)
    ours, theirs = (strokes_to_curve(played(melody(), style)).midi for style in (copy, erhu))
    assert ours.equal(theirs)
    swapped = replace(erhu, performer=load_style("violin").performer)
    assert not strokes_to_curve(played(melody(), swapped)).midi.equal(theirs)


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("weights", "AAAA", "weights are damaged"),
        ("weights", "not base 64", "weights are damaged"),
        ("weights", 3, "weights are damaged"),
        ("version", 2, "performer has version 2, newer"),
        ("usual_chances", {}, "'vibrato' is missing"),
    ],
)
def test_a_damaged_performer_is_explained(tmp_path, key, value, cause):
    with pytest.raises(AvaError, match=f"edited.style.json: .*{cause}"):
        edited(tmp_path, lambda document: document["performer"].update({key: value}))


def test_senza_vibrato_is_nearly_still(erhu):
    notes = melody(markings=frozenset({Marking.SENZA_VIBRATO}))
    held = by_note(played(notes, erhu, portamento=False))
    assert max(np.ptp(pitch_midi) for pitch_midi, _ in held.values()) < 0.2


def test_a_slur_invites_a_slide_and_an_accent_is_attacked_and_fades(erhu):
    assert slides(played(melody(slurred=True), erhu)) > slides(played(melody(), erhu)) > 3
    accented = played(melody(markings=frozenset({Marking.ACCENT})), erhu)
    assert slides(accented) == 0
    assert np.median([db[:15].mean() - db[-15:].mean() for _, db in by_note(accented).values()]) > 4


def test_a_long_detached_note_swells_by_the_controllers_alone(erhu):
    assert 6 < span_db(erhu, seed=0) < 20


def test_it_passes_for_the_erhu_on_the_end_of_moon(data, erhu):
    excerpts = moon("erhu", "test")
    ours, tables = (told_apart(excerpts, s, 1)[0, 0] for s in (erhu, replace(erhu, performer=None)))
    assert ours < 0.72 < 0.8 < tables
    assert slide_auc(excerpts, erhu, range(8)) > 0.78
