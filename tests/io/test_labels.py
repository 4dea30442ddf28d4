import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ava_torch import AvaError
from ava_torch.core.span import Span
from ava_torch.io import read_labels
from ava_torch.io.annotations.labels import labelled_kinds
from ava_torch.io.options import ReadOptions

SPANS = [(0.5, 1.25), (2.0, 2.5), (4.25, 5.5), (6.0, 6.75)]


def rows(template, spans=SPANS):
    return "".join(template.format(s=s, e=e, d=round(e - s, 6)) for s, e in spans)


def textgrid(*tiers):
    body = "".join(
        f'"{kind}" "{name}" 0 9 {text.count(chr(10))}\n{text}' for kind, name, text in tiers
    )
    return f'File type = "ooTextFile"\nObject class = "TextGrid"\n0 9 <exists> {len(tiers)}\n{body}'


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("labels")

    def read(content, kind="vibrato", name="take.csv", within=None, **options):
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        regions = read_labels(folder / name, kind, ReadOptions(**options), within=within)
        return [(region.start_s, region.end_s) for region in regions]

    return read


POINTS = "0,0\t0,0\tvib_off\n" + rows("{s}\t{s}\tvib_on\n{e}\t{e}\tvib_off\n").replace(".", ",")
FORMS = {
    "ava": rows("{s},{e},{d}\n"),
    "start and end": rows("{s},{e}\n"),
    "start and duration": rows("{s},{d}\n"),
    "tony": rows("{s},378.1,{d},0.787402\r\n"),
    "tony without level": rows("{s},378.1,{d}\n"),
    "tony with level for value": rows("{s},0.787402,{d}\n"),
    "sonic visualiser, duration": "TIME,VALUE,DURATION,LABEL\n" + rows("{s},4,{d}\n"),
    "sonic visualiser, end": "TIME,VALUE,ENDTIME,LABEL\n" + rows("{s},4,{e}\n"),
    "named in another order": "End (ms);Start (ms)\n" + rows("{e}e3;{s}e3\n"),
    "thousands": "start_ms\tend_ms\n500\t1,250\n2,000\t2,500\n4,250\t5,500\n6,000\t6,750",
    "layer file": '<sv><data><model sampleRate="100" type="sparse" dimensions="3"/><dataset>'
    + rows('<point frame="{s}e2" duration="{d}e2" value="1" label="New Region"/>')
    + "</dataset></data></sv>",
    "audacity": rows("{s}\t{e}\t\n"),
    "audacity, numbered": rows("{s}\t{e}\t1\n"),
    "audacity, frequencies": rows("{s}\t{e}\twide one\n\\\t200.5\t900.5\n"),
    "audacity, points": POINTS,
    "audacity, a dragged point": POINTS.replace("1,25\tvib_off", "1,3\tvib_off"),
    "both kinds": rows("{s}\t{e}\tVibrato 2\n") + "1\t2.1\tslide\n7\t8\tno vibrato\n8\t9\ttrill\n",
    "both kinds, commas": rows("{s},{e},vibrato\n{s},{e}1,portamento\n"),
    "numbers in the text": rows("{s},587.4,{d},0.787402,vibrato 6.4 Hz 0.18 st\n"),
    "our own table": "source,start_s,end_s,duration_s\n" + rows("01 Take.wav,{s},{e},0.1\n"),
    "chinese": (rows("{s}\t{e}\t揉弦\n") + "1\t2\t滑音\n").encode("gbk"),
    "out of order": rows("{s},{e},{d}\n", SPANS[::-1]),
    "textgrid": textgrid(
        ("IntervalTier", "words", '0 9 "la ""la"""\n'),
        ("IntervalTier", "Vibrato", '0 0.5 ""\n' + rows('{s} {e} "v"\n')),
    ).encode("utf-16"),
    "textgrid, points": textgrid(("TextTier", "marks", rows('{s} "on"\n{e} "off"\n'))),
    "jams": json.dumps(
        {
            "annotations": [
                {
                    "namespace": "tag_open",
                    "data": [{"time": s, "duration": e - s, "value": "vibrato"} for s, e in SPANS],
                }
            ]
        }
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_regions(read, form):
    assert read(FORMS[form]) == SPANS


@pytest.mark.parametrize("text", ["", "\r\n", "start,end\n", "0,0\t0,0\tvib_off\n"])
def test_a_file_without_events_has_none(read, text):
    assert read(text) == []


def test_end_against_duration_is_not_guessed(read):
    text = "0.5,1.0\n2.0,2.5\n"
    with pytest.raises(AvaError, match="--label-columns start,end or start,duration"):
        read(text)
    assert read(text, label_columns="start,end") == [(0.5, 1), (2, 2.5)]
    assert read(text, label_columns="start,duration") == [(0.5, 1.5), (2, 4.5)]


@settings(max_examples=200)
@given(
    st.lists(st.tuples(st.integers(0, 300), st.integers(5, 300)), min_size=1, max_size=6),
    st.sampled_from(
        [
            "{s},{e}",
            "{s},{d}",
            "{s},{e},{d}",
            "{s},440,{d}",
            "{s},440,{e}",
            "{s},{d},62",
            "{s}\t{d}",
        ]
    ),
)
def test_unnamed_columns_give_the_right_regions_or_ask(read, steps, template):
    edges_s = np.cumsum(steps).reshape(-1, 2) / 100
    text = rows(template + "\n", edges_s)
    try:
        found = read(text)
    except AvaError as error:
        message = str(error)
    else:
        message = "--label-columns"
        np.testing.assert_allclose(found, edges_s)
    assert "--label-columns" in message


def test_kinds_come_from_the_labels_or_else_from_the_name(read, tmp_path):
    assert read(FORMS["both kinds"], "portamento") == [(1, 2.1)]
    assert read(FORMS["ava"], "portamento") == SPANS
    assert read(FORMS["ava"], "portamento", name="take_vibratos.csv") == []
    for name, form, kinds in [
        ("a.txt", "both kinds", ("vibrato", "portamento", "trill")),
        ("b_portamentos.txt", "audacity, points", ("vibrato",)),
        ("vibrato_study_portamentos.csv", "ava", ("portamento",)),
        ("report.csv", "ava", ()),
    ]:
        (tmp_path / name).write_text(FORMS[form])
        assert labelled_kinds(tmp_path / name) == kinds


def test_one_of_several_tiers_has_to_be_chosen(read):
    text = textgrid(("IntervalTier", "a", '1 2 "x"\n'), ("IntervalTier", "b", '3 4 "x"\n'))
    with pytest.raises(AvaError, match="--tier: 'a', 'b'"):
        read(text)
    with pytest.raises(AvaError, match="no tier 'c'"):
        read(text, tier="c")
    assert read(text, tier="b") == [(3, 4)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (FORMS["ava"] + "8,7.5,0.5\n", "line 5: the label from 8 to 7.5 s does not end after"),
        (FORMS["ava"] + "\n7,8,0.2\n", "line 6: 7 to 8 s does not last 0.2 s"),
        (FORMS["ava"] + "7,abc,1\n", "line 5: 'abc' in column 2 is not a number"),
        (FORMS["ava"] + "7\n", "line 5: the end is missing"),
        (FORMS["ava"] + "20,21,1\n", "line 5: the label from 20 to 21 s lies outside"),
        ("-3,-2,1\n" + FORMS["ava"], "line 1: the label from -3 to -2 s starts before"),
        ("0.5,oops,1\n" + FORMS["ava"], "line 1: 'oops'"),
        ("oops,0.4\n" + FORMS["start and end"], "line 1: 'oops'"),
        ("start,end\n#N/A,0.4\n1,2\n", "line 2: the start is missing"),
        ("1\t2\tvibrato\n3\t4\t\n", "line 2: the label at 3 s has no text"),
        ("1,2\n5,4\n", "line 2: "),
        (FORMS["audacity"] + "8\t7.5\t\n", "line 5: the label from 8 to 7.5 s"),
        ("1\t1\tvib_on\n2\t2\tvib_on\n3\t3\tvib_off\n", "line 1: 'vib_on' at 1 s is never turned"),
        ("1\t1\tvibrato\n", "line 1: the label at 1 s is a single point"),
        ("source,start_s,end_s\na.wav,1,2\nb.wav,1,2\n", "line 3: the labels of 'b.wav' follow"),
        ("some notes to self\n", "line 1: holds no times"),
        (textgrid(("IntervalTier", "a", '1 2 "x"\n12 13 "x"\n')), "line 6: .* lies outside"),
    ],
    ids=range(17),
)
def test_a_bad_label_is_reported_by_file_and_line(read, text, message):
    with pytest.raises(AvaError, match=f"take.csv, {message}"):
        read(text, within=Span(0, 10))


def test_a_last_vibrato_that_is_left_on_lasts_to_the_end(read):
    assert read("1\t1\tvib_on\n", within=Span(0, 10)) == [(1, 10)]


def test_textgrids_agree_with_praat(data):
    from parselmouth import read
    from parselmouth.praat import call

    grid = read(str(data / "formats/praat/H.TextGrid"))
    expected = [
        (
            call(grid, "Get start time of interval", 4, i),
            call(grid, "Get end time of interval", 4, i),
        )
        for i in range(1, call(grid, "Get number of intervals", 4) + 1)
        if call(grid, "Get label of interval", 4, i)
    ]
    assert len(expected) > 5
    for name in ("H", "H_short", "H_UTF16"):
        words = read_labels(
            data / f"formats/praat/{name}.TextGrid", options=ReadOptions(tier="word")
        )
        assert [(word.start_s, word.end_s) for word in words] == expected


def test_every_public_label_file_is_read_without_an_option(data):
    paths = [p for p in data.glob("vibrato_dataset/**/*-Annotation*.csv") if "Stat" not in p.name]
    assert len(paths) > 20
    for path in paths:
        assert read_labels(path) == read_labels(
            path, options=ReadOptions(label_columns="start,_,duration")
        )
