"""A MIDI file's tempo maps."""

from collections.abc import Iterable

from ava_torch.io.midi.smf import TEMPO, Event, MidiFile
from ava_torch.score.clock import DEFAULT_QUARTER_S, Clock


def tempo_event(tick: int, quarter_s: float) -> Event:
    return Event(tick, TEMPO + round(quarter_s * 1e6).to_bytes(3))


def _clock(events: Iterable[Event], division: int, start_s: float) -> Clock:
    changes: dict[float, float]
    if division < 0:
        frame_rate = -(division >> 8)
        changes = {0: 1 / ((29.97 if frame_rate == 29 else frame_rate) * (division & 0xFF))}
    else:
        changes = {0: DEFAULT_QUARTER_S / division}
        for tick, data in events:
            if data.startswith(TEMPO) and (quarter_us := int.from_bytes(data[2:5])):
                changes[tick] = quarter_us * 1e-6 / division
    return Clock.from_changes(changes, start_s)


def track_clocks(file: MidiFile) -> list[Clock]:
    """Each track's clock. Those of a type 2 file have their own tempi and follow each other."""
    if file.format != 2:
        events = (event for track in file.tracks for event in track)
        return [_clock(events, file.division, 0)] * len(file.tracks)
    clocks, start_s = [], 0.0
    for track in file.tracks:
        clocks.append(_clock(track, file.division, start_s))
        start_s = float(clocks[-1].seconds(track[-1].tick if track else 0))
    return clocks
