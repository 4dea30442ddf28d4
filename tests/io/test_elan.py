"""ELAN files with several linked recordings, and with subdivided tiers."""

import pytest

from ava_torch import AvaError
from ava_torch.io import read_labels


def annotation(kind, name, text, **attributes):
    attributes = " ".join(f'{key.upper()}="{value}"' for key, value in attributes.items())
    return (
        f'<ANNOTATION><{kind}_ANNOTATION ANNOTATION_ID="{name}" {attributes}>'
        f"<ANNOTATION_VALUE>{text}</ANNOTATION_VALUE></{kind}_ANNOTATION></ANNOTATION>"
    )


def aligned(name, text, start, end):
    return annotation("ALIGNABLE", name, text, time_slot_ref1=start, time_slot_ref2=end)


def child(name, text, parent, **previous):
    return annotation("REF", name, text, annotation_ref=parent, **previous)


@pytest.fixture
def spans(tmp_path):
    """Of the vibratos in a file whose slots `a` and `b` are at 1 and 4 s, and `x` and `y` blank."""

    def read(*tiers, media=(), name="take1.eaf"):
        links = "".join(f'<MEDIA_DESCRIPTOR MEDIA_URL="{u}" TIME_ORIGIN="{t}"/>' for u, t in media)
        body = "".join(f'<TIER TIER_ID="t{n}">{"".join(t)}</TIER>' for n, t in enumerate(tiers))
        (path := tmp_path / name).write_text(
            f'<?xml version="1.0"?><ANNOTATION_DOCUMENT><HEADER>{links}</HEADER><TIME_ORDER>'
            '<TIME_SLOT TIME_SLOT_ID="a" TIME_VALUE="1000"/><TIME_SLOT TIME_SLOT_ID="x"/>'
            '<TIME_SLOT TIME_SLOT_ID="y"/><TIME_SLOT TIME_SLOT_ID="b" TIME_VALUE="4000"/>'
            f"</TIME_ORDER>{body}</ANNOTATION_DOCUMENT>",
            "utf-8",
        )
        return [(region.start_s, region.end_s) for region in read_labels(path)]

    return read


VIBRATO = [aligned("v", "vibrato", "a", "b")]
NOTE = [aligned("n", "A4", "a", "b")]


@pytest.mark.parametrize(
    ("name", "wanted", "other"),
    [
        ("take1.eaf", "file:///take1.wav", "file:///cam.mp4"),
        ("take1.eaf", "file:///take1.wav", "file:///take1.mp4"),
        ("labels.eaf", "file:///take1.wav", "file:///cam.mp4"),
        ("cam.eaf", "file:///cam.mp4", "file:///take1.wav"),
        ("take10_vibratos.eaf", "file:///take10.wav", "file:///take1.wav"),
        ("二胡 A.eaf", "file:///C:\\%E4%BA%8C%E8%83%A1%20a.WAV", "file:///room.wav"),
    ],
)
def test_times_are_on_the_clock_of_the_labelled_recording(spans, name, wanted, other):
    media = [(other, 5000), (wanted, 250)]
    for order in (media, media[::-1]):
        assert spans(VIBRATO, media=order, name=name) == [(1.25, 4.25)]


def test_two_recordings_that_could_both_be_meant_are_an_error(spans):
    assert spans(VIBRATO, media=[("left.wav", 500), ("right.wav", 500)]) == [(1.5, 4.5)]
    with pytest.raises(AvaError, match="start at different times"):
        spans(VIBRATO, media=[("left.wav", 0), ("right.wav", 500)])


def test_a_symbolic_subdivision_shares_its_parent_in_the_order_of_its_links(spans, caplog):
    parts = [
        child("3", "vibrato", "n", previous_annotation="2"),
        child("1", "plain", "n"),
        child("2", "plain", "n", previous_annotation="1"),
    ]
    assert spans(parts, NOTE) == [(3, 4)]
    assert "share their parent's span" in caplog.text


def test_a_time_subdivision_without_times_does_too_and_so_do_its_children(spans, caplog):
    parts = [aligned("1", "A", "a", "x"), aligned("2", "B", "x", "y"), aligned("3", "C", "y", "b")]
    halves = [child("4", "plain", "2"), child("5", "vibrato", "2", previous_annotation="4")]
    assert spans(halves, parts, NOTE) == [(2.5, 3)]
    assert "'t0', 't1'" in caplog.text


def test_an_association_has_the_whole_span_and_a_circle_has_none(spans, caplog):
    assert spans(NOTE, [child("1", "vibrato", "n")]) == [(1, 4)]
    assert caplog.text == ""
    assert spans(VIBRATO, [child("1", "vibrato", "2"), child("2", "vibrato", "1")]) == [(1, 4)]
    assert "passed over 2 annotations" in caplog.text
