"""Notes with only times, printed as MusicXML and read back by music21."""

from fractions import Fraction
from itertools import accumulate
from xml.etree import ElementTree

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ava_torch.io.musicxml.writer import document_of
from ava_torch.score.model import Part, Score
from ava_torch.score.written import Bar, KeySignature, TimeSignature, WrittenNote

COMMON_TIME = TimeSignature()


def printed(onsets, lengths, keys, time=COMMON_TIME, fifths=0):
    import music21

    bars = [
        Bar(
            number=str(n + 1),
            start=n * time.length,
            end=(n + 1) * time.length,
            time=time,
            key=KeySignature(fifths),
        )
        for n in range((onsets[-1] + lengths[-1]) // time.length + 1)
    ]
    written = tuple(
        WrittenNote(id=f"n{i}", bar=bars[at // time.length], position=at, length=n, pitch_midi=key)
        for i, (at, n, key) in enumerate(zip(onsets, lengths, keys, strict=True))
    )
    part = Part(name="", track=0, port=0, channel=0, program=0, notes=(), written=written)
    text = ElementTree.tostring(document_of(Score((part,), 0, bars=tuple(bars))), "unicode")
    return music21.converter.parseData(text, format="musicxml").parts[0]


def test_exact_rhythms_are_kept_and_spelt_in_the_key():
    lengths = list(map(Fraction, ("3/2", "1/2", "1/3", "1/3", "1/3", "7/4", "1/4", "1")))
    onsets = [Fraction(0), *accumulate(lengths[:-1])]
    part = printed(onsets, lengths, [63, 65, 67, 68, 70, 61, 62, 63], fifths=-3)
    notes = list(part.stripTies().flatten().notes)
    assert [(note.offset, note.quarterLength) for note in notes] == [
        *zip(onsets, lengths, strict=True)
    ]
    assert [note.name for note in notes] == ["E-", "F", "G", "A-", "B-", "D-", "D", "E-"]


@settings(max_examples=30, deadline=None, derandomize=True)
@given(
    gaps=st.lists(st.integers(30, 900), min_size=1, max_size=12),
    held=st.integers(2, 10),
    time=st.sampled_from([COMMON_TIME, TimeSignature(6, 8), TimeSignature(5, 16)]),
)
def test_any_timing_fills_its_bars_and_keeps_each_note_near_its_onset(gaps, held, time):
    onsets = [Fraction(ticks, 240) for ticks in accumulate(gaps)]
    lengths = [Fraction(ticks * held, 2400) for ticks in [*gaps[1:], 240]]
    keys = list(range(60, 60 + len(gaps)))
    part = printed(onsets, lengths, keys, time)
    for measure in part.getElementsByClass("Measure"):
        assert sum(Fraction(n.quarterLength) for n in measure.notesAndRests) == time.length
    attacks = [n for n in part.flatten().notes if n.tie is None or n.tie.type == "start"]
    assert [note.pitch.midi for note in attacks] == keys
    assert [float(n.offset) for n in attacks] == pytest.approx(list(map(float, onsets)), abs=1 / 8)
