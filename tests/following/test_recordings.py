"""`--score` on sound and on pitch tables: the tables, corrections, listening again, ensembles."""

import csv
from dataclasses import replace

import pytest
import torch

from ava_torch import AvaError, Sources, analyze
from ava_torch.analysis import measure
from ava_torch.analysis.following import on_score
from ava_torch.analysis.load import Waveform
from ava_torch.cli.main import main
from ava_torch.core.records import Region, Regions
from ava_torch.following import describe, follow, note_rows
from ava_torch.io import Audio, write_analysis, write_audio, write_pitch_table
from ava_torch.io.scores import read_score
from ava_torch.synthesis import synthesize
from tests.following.playing import LEAD_S, NOTE_S, analysis_of, bars_of, curve_of, score_file, tune

RATE = 16000
UPPER = [key + 12 for key in tune(8, seed=1)]
LOWER = [key - 12 for key in tune(8, seed=2)]


def sound_of(*lines, **options):
    return sum(synthesize(curve_of(line, **options), RATE) for line in lines) / len(lines)


def rows_of(path):
    return [*csv.DictReader(path.read_text("utf-8-sig").splitlines())]


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_a_pitch_table_gives_the_rows_of_the_api_with_and_without_its_score(here):
    keys = UPPER[:16]
    write_pitch_table("take.csv", curve_of(keys, 0.9, extent_st=0.3))
    score = score_file(here, bars_of(keys))
    plain = analyze("take.csv")
    for flags, analysis in (([], plain), (["--score", str(score)], follow(plain, score))):
        assert main(["analyze", "take.csv", "-o", str(len(flags)), "--quiet", *flags]) == 0
        rows = rows_of(here / str(len(flags)) / "notes.csv")
        assert [round(float(row["pitch_midi"])) for row in rows] == keys
        assert [float(row["vibrato_rate_hz"]) for row in rows] == pytest.approx([5.7] * 16, abs=0.4)
        starts_s = [row.start_s for row in note_rows(analysis)]
        assert [float(row["start_s"]) for row in rows] == pytest.approx(starts_s, abs=1e-3)
        assert ("bar" in rows[0]) == bool(flags)
    vibrato = rows_of(here / "2" / "vibratos.csv")[-1]
    assert (vibrato["note"], vibrato["bar"], float(vibrato["beat"])) == ("16", "4", 4)


def test_a_soloist_starts_from_the_corrections(here, caplog):
    write_audio("take.wav", Audio(sound_of(UPPER[:16])[None], RATE))
    drawn = Regions(vibratos=(Region(LEAD_S + 0.02, LEAD_S + NOTE_S - 0.02, edited=True),))
    write_analysis(
        "take.wav.ava.json", replace(measure(analyze("take.wav").pitch, drawn), edited=True)
    )
    (result,) = Sources(score=score_file(here, bars_of(UPPER[:16]))).analyze("take.wav")
    assert note_rows(result.analysis)[0].vibrato_share > 0.8
    assert "using the corrections" in caplog.text


@pytest.mark.parametrize("is_played", [True, False])
def test_a_note_under_an_echo_is_drawn_in_only_if_it_is_played(here, is_played):
    keys = UPPER[:16]
    echoing = [*keys[:6], keys[5], *keys[7:]]
    quiet = [None] * 6 + [keys[6] if is_played else None] + [None] * 9
    sound = sound_of(echoing) + 0.3 * sound_of(quiet)
    score = read_score(score_file(here, bars_of(keys)))
    followed = on_score(analysis_of(echoing), score, None, Waveform(sound, RATE))
    row = note_rows(followed)[6]
    assert (row.status, len(followed.match.drawn)) == (("heard", 1) if is_played else ("missed", 0))
    if is_played:
        assert (row.start_s, row.pitch_midi) == pytest.approx(
            (LEAD_S + 6 * NOTE_S, keys[6]), abs=0.04
        )


def test_an_ensemble_may_make_a_cut(here):
    lines = [line[:12] + line[20:] for line in (UPPER, LOWER)]
    write_audio("duet.wav", Audio(sound_of(*lines)[None], RATE))
    results = Sources(score=score_file(here, bars_of(UPPER), bars_of(LOWER))).analyze("duet.wav")
    for result, line in zip(results, lines, strict=True):
        assert "There is a cut of bars 4-5." in describe(result.analysis.match)
        rows = note_rows(result.analysis)
        assert [row.pitch_midi for row in rows] == pytest.approx(line, abs=0.1)
        due_s = [LEAD_S + NOTE_S * place for place in range(24)]
        assert [row.start_s for row in rows] == pytest.approx(due_s, abs=0.06)


@pytest.mark.parametrize("kind", ["another duet", "noise", "silence"])
def test_an_ensembles_score_refuses(here, kind):
    sound = {
        "another duet": sound_of(UPPER[::-1], tune(8, seed=3)),
        "noise": 0.1 * torch.randn(5 * RATE, generator=torch.Generator().manual_seed(0)),
        "silence": torch.zeros(RATE),
    }[kind]
    write_audio("duet.wav", Audio(sound[None], RATE))
    with pytest.raises(AvaError, match="does not match the score"):
        Sources(score=score_file(here, bars_of(UPPER), bars_of(LOWER))).analyze("duet.wav")


@pytest.mark.parametrize(
    ("name", "repeats"),
    [("bwv1002_mov6", ["repeat taken"] * 2), ("bwv1002_mov7", ["repeat taken", "repeat skipped"])],
)
def test_real_players_repeats(data, name, repeats):
    (result,) = Sources(score=data / f"musicxml/{name}.mxl").analyze(data / f"violin/{name}.mp3")
    assert [own.kind for own in result.analysis.match.departures] == repeats
    assert result.analysis.match.heard_share > 0.95
