"""The editor plays a score as the command does, and finds earlier work on it again."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

from ava_torch.cli.main import main
from ava_torch.editor import scores, storage
from ava_torch.editor.migration import carry_over
from ava_torch.editor.pitch import shifted
from ava_torch.editor.shaping import AS_PLAYED, Shaping, read_shaping, write_shaping
from ava_torch.editor.workspace import Workspace
from ava_torch.io import read_analysis, write_analysis
from ava_torch.store.origin import shaping_path
from ava_torch.transfer import read_midi
from tests.editor.test_passages import Open
from tests.notation import BACKWARD, ending, note, rest, time

ERHU = {"style": "erhu", "amount": 1, "seed": 3, "vibrato": True, "portamento": True}


def joined(mark, first, second):
    return note(first, 2, f'<{mark} type="start"/>') + note(second, 2, f'<{mark} type="stop"/>')


def opened(client, path):
    return Open(
        client, client.post(f"/api/files?name={path.name}", content=path.read_bytes()).json()
    )


def exported(doc, tmp_path):
    (out := tmp_path / "editor.mid").write_bytes(doc.get("transfer/midi").content)
    return out


def reaches_st(path):
    """How far each attack is bent, by its key."""
    notes = read_midi(path).notes
    return [(n.key, round(np.ptp([bend.offset_st for bend in n.bends] or [0]))) for n in notes]


@pytest.mark.parametrize("dynamics", [False, True])
def test_a_style_gives_the_very_file_that_the_command_writes(
    client, musicxml_file, tmp_path, dynamics
):
    chord = note("C4") + note("E4", before="<chord/>")
    path = musicxml_file([joined("slur", "G4", "C5"), joined("glissando", "A4", "E5"), chord] * 2)
    doc = opened(client, path)
    doc.post("shape", kind="whole", **ERHU, dynamics=dynamics)
    flags = ["--style=erhu", "--seed=3", "--dynamics" if dynamics else "--no-dynamics"]
    assert main(["transfer", str(path), *flags, f"--output={tmp_path / 'command.mid'}"]) == 0
    assert exported(doc, tmp_path).read_bytes() == (tmp_path / "command.mid").read_bytes()


def test_a_glissando_slides_as_written_and_in_a_styled_passage(client, musicxml_file, tmp_path):
    doc = opened(client, musicxml_file([joined("glissando", "A4", "E5"), rest(2) + note("C5", 2)]))
    assert reaches_st(exported(doc, tmp_path)) == [(69, 7), (72, 0)]
    doc.post("shape", kind="vibrato", **doc.note(2), extent_st=0.5, rate_hz=6, onset_s=0)
    doc.post("shape", kind="style", start_s=0, end_s=2, **ERHU | {"vibrato": False})
    (first, reach_st), last = reaches_st(exported(doc, tmp_path))
    assert (first, last) == (69, (72, 1))
    assert reach_st >= 7


def test_a_glissando_outlasts_a_vibrato_on_its_note(client, musicxml_file, tmp_path):
    doc = opened(client, musicxml_file([joined("glissando", "A4", "E5")]))
    doc.post("shape", kind="vibrato", **doc.note(1), extent_st=1, rate_hz=6, onset_s=0.2)
    assert reaches_st(exported(doc, tmp_path)) == [(69, 8)]


def test_a_glissando_in_a_chord_is_not_lost(client, musicxml_file, tmp_path):
    start, stop = (f'<glissando type="{end}"/>' for end in ("start", "stop"))
    first = note("C4", 2, start) + note("E4", 2, before="<chord/>")
    bars = [note("D4"), first + note("G4", 2, stop) + note("B4", 2, before="<chord/>")]
    doc = opened(client, musicxml_file(bars))
    assert reaches_st(exported(doc, tmp_path)) == [(62, 0), (60, 7), (64, 7)]


def test_a_style_plays_the_corrected_notes(client, musicxml_file, tmp_path):
    doc = opened(client, musicxml_file([note("A4", 2) + rest(2), note("C5")]))
    doc.post("pitch", action="down", **doc.note(1))
    doc.post("shape", kind="whole", **ERHU)
    assert [key for key, _ in reaches_st(exported(doc, tmp_path))] == [69, 60]


@pytest.fixture
def read_differently(musicxml_file, tmp_path):
    """Save work on the notes of the parts `before`, as that on a score of the parts `now`."""

    def save(before, now, shaped, edit=lambda analysis: analysis):
        earlier = shutil.copy(musicxml_file(*before, attributes=time(4, 4)), tmp_path / "old.xml")
        analysis = replace(scores.analysis_of(storage.ScorePart(earlier)), provenance={})
        kept = storage.keep_score(tmp_path, musicxml_file(*now, attributes=time(4, 4)))
        write_analysis(path := storage.ScorePart(kept).analysis, edit(analysis))
        spans = (analysis.notes[index] for index in shaped)
        shapes = [{"kind": "slide", "start_s": s.start_s, "end_s": s.end_s} for s in spans]
        write_shaping(shaping_path(path), Shaping(AS_PLAYED, tuple(shapes)))
        return kept

    return save


def shaped_notes(part):
    notes = {(n.start_s, n.end_s): n for n in read_analysis(part.analysis).notes}
    shapes = read_shaping(shaping_path(part.analysis)).shapes
    found = (notes[shape["start_s"], shape["end_s"]] for shape in shapes)
    return [(round(n.start_s, 1), round(n.pitch_midi)) for n in found]


C, D, E = (note(f"{step}4") for step in "CDE")
LONE_ENDING = [C, ending(1, "start") + D + ending(1, "stop") + BACKWARD, E]


def test_shapes_follow_their_notes_to_new_times(read_differently, tmp_path, caplog):
    kept = read_differently([[C, D, E]], [LONE_ENDING], [1, 2])
    before = shaping_path(storage.ScorePart(kept).analysis).read_bytes()
    for path in (storage.ScorePart(kept).analysis, tmp_path / "tune.musicxml"):
        Workspace(tmp_path).open(path, path.name)
    assert shaped_notes(storage.ScorePart(kept)) == [(2, 62), (6, 64)]
    assert [path.read_bytes() for path in kept.parent.glob(".earlier-*/.*")] == [before]
    assert caplog.text.count("your shapes were moved") == 1


def test_shapes_follow_their_part_to_a_new_number(read_differently):
    bass = [note("E2"), note("A2")]
    kept = read_differently([bass], [[C, D], bass], [1])
    carry_over(kept)
    assert shaped_notes(storage.ScorePart(kept, 2)) == [(2, 45)]
    assert not storage.ScorePart(kept).analysis.exists()


def test_a_corrected_pitch_moves_with_its_note(read_differently):
    def lowered(analysis):
        return shifted(analysis, analysis.notes[2], -1)

    kept = read_differently([[C, D, E]], [LONE_ENDING], [2], lowered)
    carry_over(kept)
    assert shaped_notes(storage.ScorePart(kept)) == [(6, 52)]


def test_work_that_still_fits_is_left_as_it_is(read_differently):
    kept = read_differently([[C, D]], [[C, D]], [1], lambda a: shifted(a, a.notes[0], 1))
    before = {path: path.read_bytes() for path in kept.parent.iterdir()}
    carry_over(kept)
    assert {path: path.read_bytes() for path in kept.parent.iterdir()} == before
