"""Check a MIDI file against the limits on a score, before its events are played."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable

from ava_torch.io.midi import smf
from ava_torch.io.midi.smf import Event, MidiFile
from ava_torch.score.limits import MAX_PARTS, MAX_TEMPO, check_count, check_notes, check_tempo


def check_events(file: MidiFile) -> None:
    """Check the number of parts and notes, and the tempi."""
    strikes = [
        [event for event in track if event.data[0] & 0xF0 == smf.NOTE_ON and event.data[2]]
        for track in file.tracks
    ]
    counts = [n for track in strikes for n in Counter(event.data[0] for event in track).values()]
    check_count(sum(map(bool, strikes)), MAX_PARTS, "tracks with notes")
    check_notes(counts)
    if file.division < 0:
        return  # SMPTE time has no tempo.
    if file.format == 2:
        for track, own in zip(file.tracks, strikes, strict=True):
            _check_tempi(track, own)
    else:
        events = (event for track in file.tracks for event in track)
        _check_tempi(events, (event for track in strikes for event in track))


def _check_tempi(events: Iterable[Event], strikes: Iterable[Event]) -> None:
    """Check each tempo at which a note starts. Some files rush through an empty bar on purpose."""
    quarters_us = {t: int.from_bytes(data[2:5]) for t, data in events if data.startswith(smf.TEMPO)}
    if all(quarter_us * MAX_TEMPO >= 60e6 for quarter_us in quarters_us.values()):
        return
    ticks = sorted(quarters_us)
    for passed in sorted({bisect_right(ticks, event.tick) for event in strikes} - {0}):
        quarter_us = quarters_us[ticks[passed - 1]]
        check_tempo(60e6 / quarter_us if quarter_us else float("inf"))
