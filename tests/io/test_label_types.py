from dataclasses import replace

import pytest

from ava_torch import Portamento, Region
from ava_torch.corpus.jobs import Status, summary_of
from ava_torch.corpus.tables import write_tables
from ava_torch.io import export_analysis, read_labels

TYPES = ["BL", "continuous", "L", None, "B"]


@pytest.fixture(scope="module")
def out(analysis, tmp_path_factory):
    """Five slides that touch, and overlap the vibratos. One could not be measured."""
    measures = {"from_midi": 69, "to_midi": 62, "interval_st": 7}
    slides = tuple(
        Portamento(1 + n / 4, 1.25 + n / 4, slide_type=name, **(measures if name else {}))
        for n, name in enumerate(TYPES)
    )
    folder, typed = tmp_path_factory.mktemp("types"), replace(analysis, portamenti=slides)
    export_analysis(typed, folder / "a")
    write_tables(folder, [summary_of(typed, "a.wav", "", Status.EDITED)])
    return folder


def types_in(path):
    return [slide.slide_type for slide in read_labels(path, "portamento", types=True)]


@pytest.mark.parametrize(
    "name",
    ["a.labels.txt", "a.portamenti.tony.csv", "a.TextGrid", "a.jams", "a.svl", "portamenti.csv"],
)
def test_the_types_read_back_on_request(out, name):
    assert types_in(out / name) == TYPES
    assert [type(label) for label in read_labels(out / name, "portamento")] == [Region] * 5


def test_tabs_in_place_of_commas_change_nothing(out, tmp_path):
    text = (out / "a.portamenti.tony.csv").read_text("utf-8-sig")
    (path := tmp_path / "a.tsv").write_text(text.replace(",", "\t"))
    assert types_in(path) == TYPES


def test_a_row_of_units_does_not_hide_the_column_of_types(tmp_path):
    (path := tmp_path / "a.csv").write_text("start,end,Slide type,note\ns,s,-,-\n1,1.2,bl,4\n")
    assert types_in(path) == ["BL"]


def test_types_as_people_write_them(tmp_path, caplog):
    texts = ["Slide, Type: bl", "slide type continuous", "slide to B", "slide type X", "gliss 3 st"]
    path = tmp_path / "a.txt"
    path.write_text("".join(f"{n}\t{n}.5\t{text}\n" for n, text in enumerate(texts)))
    assert types_in(path) == ["BL", "continuous", None, None, None]
    assert "passed over 1 slide type" in caplog.text


def test_a_type_in_its_tier_stays_with_a_slide_whose_edges_were_moved(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text(
        "start,end,label,tier\n0.9,1.25,x,portamento\n1.25,1.6,x,portamento\n1,1.3,L,Types\n"
    )
    assert types_in(path) == ["L", None]
