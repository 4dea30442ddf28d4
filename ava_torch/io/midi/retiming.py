"""A MIDI file under another tempo map."""

from collections.abc import Sequence

from ava_torch.io.midi import smf
from ava_torch.io.midi.bars import Ruler
from ava_torch.io.midi.clock import tempo_event
from ava_torch.io.midi.score import score_of
from ava_torch.io.midi.smf import Event, MidiFile
from ava_torch.score.model import Score
from ava_torch.score.written import Tempo


def with_tempo_map(file: MidiFile, tempi: Sequence[Tempo]) -> Score:
    """The score in which every event keeps its place in the bar, and only the tempi are new.

    Tracks that followed one another, or were in SMPTE time, are put on the beats of one clock.
    """
    ruler = Ruler(file)
    tracks = []
    for track, clock in zip(file.tracks, ruler.track_clocks, strict=True):
        kept = [event for event in track if not event.data.startswith(smf.TEMPO)]
        ticks = ruler.clock.nearest_ticks(clock.seconds([event.tick for event in kept])).tolist()
        tracks.append([Event(tick, event.data) for tick, event in zip(ticks, kept, strict=True)])
    end = max(track[-1].tick for track in tracks if track)
    changes = (tempo_event(round(t.position * ruler.division), t.quarter_s) for t in tempi)
    tracks[0][:0] = [change for change in changes if change.tick < end]
    in_time = tuple(tuple(sorted(track, key=lambda event: event.tick)) for track in tracks)
    return score_of(MidiFile(min(file.format, 1), ruler.division, in_time), "the retimed score")
