import re
import shutil
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy import stats

from ava_torch import Analysis, AnalysisWarning, AvaError, PitchCurve, Portamento, Vibrato
from ava_torch.cli.main import main
from ava_torch.comparison.groups import name_groups
from ava_torch.corpus import compare
from ava_torch.io.analysis import write_analysis

HOSTILE = "<script>alert(1) $^$ 老生"


def playing(rates_hz, slope=30.0):
    vibratos = (Vibrato(i, i + 0.5, rate_hz=rate) for i, rate in enumerate(rates_hz))
    return Analysis(
        pitch=PitchCurve(torch.tensor([440.0] * 300 + [0] * 100), 0.01),
        vibratos=tuple(vibratos),
        portamenti=(Portamento(0, 0.1, slope=slope),),
    )


def test_events_and_players_are_separate_samples():
    rng = np.random.default_rng(1)
    slow, fast = ([rng.normal(m, 0.2, 40) for m in means] for means in ((5, 6, 7), (5.4, 6.6, 7.5)))
    comparison = compare({"slow": map(playing, slow), "fast": map(playing, fast)})

    events, players = comparison.main_findings("vibrato_rate_hz")
    assert (events.sizes, players.sizes) == ((120, 120), (3, 3))
    assert events.p == pytest.approx(stats.ks_2samp(np.ravel(slow), np.ravel(fast)).pvalue)
    assert players.p == pytest.approx(stats.ttest_ind(np.mean(slow, 1), np.mean(fast, 1)).pvalue)
    assert events.p < 0.01 < 0.5 < players.p
    assert events.effect < 0


def test_a_player_pools_their_recordings_and_what_is_unmeasured_is_left_out():
    takes = [playing([5, None], slope=-20), playing([7], slope=40)]
    comparison = compare({"a": {"one": takes, "two": [playing([9])]}, "b": [playing([])]})

    assert comparison.describe("vibrato_rate_hz", "a", "one")[:2] == (2, 6)
    assert comparison.describe("vibrato_rate_hz", "a").max == 9
    assert comparison.describe("portamento_slope", "a", "one").mean == 30
    assert comparison.groups["a"][0].sounding_s == pytest.approx(6)
    assert comparison.main_findings("vibrato_rate_hz").events.p is None
    with pytest.raises(AvaError, match="unknown measure"):
        comparison.describe("rate", "a")


def test_the_finding_in_words():
    def sentence(first, second):
        groups = {
            "erhu": [playing([r - 0.1, r + 0.1]) for r in first],
            "violin": [playing([r]) for r in second],
        }
        return compare(groups).differences[0].sentence

    assert (
        sentence([5, 5.2], [7])
        == "Too few players to tell whether vibrato rate differs (2 against 1)."
    )
    assert sentence([5, 7], [6, 8]).startswith("Too few players")
    assert sentence([5, 6, 7, 8], [5.2, 6.1, 7, 8]).startswith(
        "No clear difference in vibrato rate"
    )
    assert sentence([5, 5.1, 5.2], [7, 7.1, 7.2]).startswith(
        "In erhu, vibrato rate is 2.00 Hz lower than in violin (95% CI −2.23 to −1.77 Hz)"
    )


def test_what_cannot_be_tested_is_not_blamed_on_the_number_of_players():
    groups = {"erhu": [playing([6]) for _ in range(5)], "violin": [playing([]) for _ in range(5)]}
    sentences = {found.measure: found.sentence for found in compare(groups).differences}
    assert sentences["vibrato_rate_hz"].endswith("(no vibrato was measured in violin).")
    assert "all players are alike in portamento slope" in sentences["portamento_slope"]


def test_a_recording_in_two_groups_is_pointed_out(here, record, capsys):
    record("a/one.wav")
    record("b/other.wav", extent_st=0.8)
    shutil.copy("a/one.wav", "b/copy.wav")
    assert main(["compare", "a", "b", "--workers=1"]) == 0
    for text in (capsys.readouterr().err, Page("ava-comparison/report.html").text):
        assert text.count("counts more than once") == 1
        assert re.search(r"one.wav in a and .*copy.wav in b", text)


def test_group_names(here):
    Path("x=y").mkdir()
    groups = name_groups(["a/takes", "b/takes", "x=y", "Erhu=one.wav", "Erhu=two.wav"])
    assert list(groups) == ["a/takes", "b/takes", "x=y", "Erhu"]
    assert groups["Erhu"] == [Path("one.wav"), Path("two.wav")]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.links, self.text = [], ""
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
def test_the_command_takes_recordings_and_analyses(here, record, rows, capsys):
    record("erhu/huang/1.wav", extent_st=0.6)
    record("erhu/huang/2.wav", extent_st=0.8)
    record("erhu/wang.wav")
    write_analysis("erhu/wang.wav.ava.json", playing([4.25]))  # Stands in for its recording.
    Path("erhu/bad.wav").touch()
    write_analysis(f"violin/{HOSTILE}.ava.json", playing([6, 7, 8]))
    write_analysis("mute.ava.json", Analysis(pitch=PitchCurve(torch.zeros(9), 0.01)))

    assert main(["compare", "erhu", f"{HOSTILE}=violin", "mute.ava.json", "--workers", "1"]) == 1

    players = {(r["player"], r["measure"]): r for r in rows("ava-comparison/players.csv")}
    assert {name for name, _ in players} == {"huang", "wang.wav", HOSTILE, "mute"}
    assert float(players["huang", "vibrato_extent_st"]["mean"]) == pytest.approx(0.7, abs=0.05)
    assert players["wang.wav", "vibrato_rate_hz"]["median"] == "4.25"
    tests = rows("ava-comparison/tests.csv")
    assert sum(row["test"] == "KS" and row["measure"] == "vibrato_rate_hz" for row in tests) == 3
    assert {row["sample"] for row in tests} == {"events", "players"}

    page = Page("ava-comparison/report.html")
    assert all(link.startswith(("data:", "#")) for link in page.links)
    assert sum(link.startswith("data:image/svg") for link in page.links) == 6
    assert HOSTILE in page.text
    assert "not all found in the same way" in page.text
    assert "Left out: erhu/bad.wav" in page.text
    assert not re.search(r"\b(nan|None)\b", page.text)
    assert "bad.wav" in capsys.readouterr().err


def test_one_group_or_an_unusable_one_is_refused(here, capsys):
    write_analysis("a.ava.json", playing([6]))
    Path("empty").mkdir()
    assert main(["compare", "a.ava.json"]) == 2
    assert main(["compare", "a.ava.json", "empty"]) == 1
    assert main(["compare", "a.ava.json", "missing"]) == 1
    assert "missing: no such file" in capsys.readouterr().err
    assert not Path("ava-comparison").exists()


def test_the_types_of_slide_are_counted_and_compared(tmp_path):
    def sliding(*types):
        slides = (Portamento(i, i + 0.1, slide_type=name) for i, name in enumerate(types))
        return replace(playing([]), portamenti=tuple(slides))

    old = [sliding("B", "B", "L", "continuous"), sliding("BL", "continuous", "B", "B", None)]
    comparison = compare({"old": old, "new": [sliding("continuous"), sliding("continuous")]})
    (share,) = [d for d in comparison.differences if d.measure == "portamento_partial_share"]
    assert (share.means, share.events) == (pytest.approx((0.75, 0)), (8, 2))
    comparison.write_tables(tmp_path)
    assert (tmp_path / "slide_types.csv").read_text("utf-8-sig").splitlines()[:3] == [
        "group,player,portamenti,continuous,B,L,BL,between,into,out_of,returning",
        "old,player 1,4,1,2,1,0,0,0,0,0",
        "old,player 2,5,1,2,0,1,0,0,0,0",
    ]


def test_a_group_that_is_one_file_has_its_own_name_in_warnings(here, capsys):
    warning = AnalysisWarning(0, 1, code="speech", message="someone speaks")
    for name, rate_hz in (("one.wav", 5), ("two.wav", 6)):
        analysis = replace(playing([rate_hz]), warnings=(warning,), edited=True)
        write_analysis(f"{name}.ava.json", analysis)
    files = ["one.wav.ava.json", "two.wav.ava.json"]
    assert main(["compare", *files, "--vibrato=tree", "--workers=1", "-q"]) == 0

    assert "ava: one.wav, 0:00-0:01: someone speaks." in capsys.readouterr().err
    assert "one.wav, 0:00-0:01" in Path("ava-comparison/report.html").read_text("utf-8")


def test_saved_analyses_are_compared_with_the_settings_that_are_given(here, rows):
    for name in ("one", "two"):
        write_analysis(f"{name}/take.ava.json", playing([5, 6]))

    def vibratos(*flags):
        assert main(["compare", "one", "two", "--workers=1", "-q", *flags]) == 0
        return [row["vibratos"] for row in rows("ava-comparison/performances.csv")]

    assert vibratos() == ["2", "2"]
    assert vibratos("--vibrato=tree") == ["0", "0"]  # Their curves are flat.
