"""How often players slide, the table of recordings, and what is printed in bold."""

import re
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy import stats

from ava_torch import Analysis, Note, PitchCurve, Portamento, Vibrato
from ava_torch.cli.main import main
from ava_torch.corpus import compare
from ava_torch.io.analysis import write_analysis
from ava_torch.plot import write_report


def playing(slides, source="", rate_hz=6.0):
    """Half a minute of pitch in 50 notes, of which a tenth has vibrato, and then a long silence."""
    return Analysis(
        pitch=PitchCurve(torch.tensor([440.0] * 3000 + [0] * 2000), 0.01),
        source=source,
        notes=tuple(Note(0.6 * i, 0.6 * (i + 1), 69) for i in range(50)),
        vibratos=(Vibrato(1, 2, rate_hz=rate_hz), Vibrato(5, 7, rate_hz=rate_hz)),
        portamenti=tuple(Portamento(i, i + 0.1) for i in range(slides)),
    )


def by_measure(findings):
    return {found.measure: found for found in findings}


def test_how_often_is_tested_with_one_value_for_each_player():
    old = {"a": [playing(4), playing(8)], "b": [playing(7)], "c": [playing(8)], "d": [playing(6)]}
    found = by_measure(compare({"old": old, "new": map(playing, (0, 1, 2, 0))}).differences)
    slides = found["portamento_per_minute"]
    welch = stats.ttest_ind([12, 14, 16, 12], [0, 2, 4, 0], equal_var=False)
    assert (slides.low, slides.high, slides.p) == pytest.approx(
        (*welch.confidence_interval(), welch.pvalue)
    )
    assert (slides.players, slides.events) == ((4, 4), (33, 3))
    assert slides.sentence.startswith("In old, the number of slides a minute is 12.00 higher than")
    assert found["portamento_per_100_notes"].means == pytest.approx((13.5, 1.5))
    assert found["vibrato_per_minute"].means == pytest.approx((4, 4))
    assert found["vibrato_time_share"].means == pytest.approx((0.1, 0.1), abs=1e-3)


def test_only_a_difference_that_survives_the_correction_is_bold(tmp_path):
    def group(slides, rates_hz):
        return [playing(n, rate_hz=rate) for n, rate in zip(slides, rates_hz, strict=True)]

    old, new = group((4, 6, 8, 9), (5, 5.1, 5.2, 5.1)), group((1, 2, 5, 3), (7, 7.1, 7.2, 7.1))
    comparison = compare({"old": old, "new": new})
    slides = by_measure(comparison.differences)["portamento_per_minute"]
    assert slides.p < 0.05 < slides.p_holm
    assert "may be chance" in slides.sentence
    write_report(comparison, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert re.findall(r'class="significant">([^<]+)', page) == ["−2.00"]


RECORDS = [
    ("a1", "A", 1920, "old", 12),
    ("a2", "A", 1940, "old", 10),
    ("b", "B", 1950, "old", 8),
    ("c", "C", 1970, "new", 6),
    ("d", "D", 1990, "new", 3),
    ("e", "E", 2010, "new", 1),
]


@pytest.fixture
def records(here):
    for name, *_, slides in RECORDS:
        write_analysis(f"records/{name}.wav.ava.json", playing(slides, f"{name}.wav"))
    lines = [f"{name}.wav,{player},{year},{school},=1" for name, player, year, school, _ in RECORDS]
    (table := Path("records/table.csv")).write_text(
        "\n".join(["file,player,year,school,n", *lines])
    )
    return table


def test_a_trend_takes_players_as_the_sample(records):
    analyses = [playing(slides, f"{name}.wav") for name, *_, slides in RECORDS]
    trend = by_measure(compare({"all": analyses}, recordings=records).trends)[
        "portamento_per_minute"
    ]
    years, rates = np.array([1930, 1950, 1970, 1990, 2010]), np.array([22, 16, 12, 6, 2])
    (slope, level), covariance = np.polyfit(years, rates, 1, cov=True)
    reach = stats.t.isf(0.025, 3) * covariance[0, 0] ** 0.5
    assert (trend.players, trend.start, trend.end) == (5, 1920, 2010)
    assert (trend.low, trend.high) == pytest.approx((90 * (slope - reach), 90 * (slope + reach)))
    assert trend.at_start == pytest.approx(level + 1920 * slope)
    assert trend.p == pytest.approx(stats.pearsonr(years, rates).pvalue)
    assert trend.p_holm == pytest.approx(2 * trend.p)  # Slides in 100 notes is the only other.
    assert "from 1920 to 2010, the number of slides a minute falls from" in trend.sentence


def test_the_tables_columns_reach_the_csv_files_and_can_make_the_groups(records, rows, capsys):
    assert main(["compare", "records", "--recordings", str(records), "--by", "School"]) == 0
    takes = rows("ava-comparison/performances.csv")
    assert [(r["group"], r["player"], r["year"], r["portamento_per_minute"]) for r in takes] == [
        (school, player, str(year), f"{2.0 * n}") for _, player, year, school, n in RECORDS
    ]
    first = rows("ava-comparison/players.csv")[0]
    assert (first["recordings"], first["year"], first["school"]) == ("2", "1930", "old")
    assert (first["n"], first["table_n"]) == ("4", "'=1")
    assert {row["column"] for row in rows("ava-comparison/trends.csv")} == {"year"}
    assert "Trends with year" in Path("ava-comparison/report.html").read_text("utf-8")

    assert main(["compare", "records", "--recordings", str(records), "--by", "nation"]) == 1
    assert "Choose from player, year, school, n" in capsys.readouterr().err
