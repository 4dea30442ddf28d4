import mido
import pytest

from ava_torch.transfer import load_style


@pytest.fixture(scope="session")
def erhu():
    return load_style("erhu")


@pytest.fixture
def midi_file(tmp_path):
    """Write tracks of ``(beat, message)``, and of ``(beat, beats, key, channel)`` for notes."""

    def write(*tracks, ticks_per_beat=480):
        file = mido.MidiFile(ticks_per_beat=ticks_per_beat)
        for items in tracks:
            timed = [item for item in items if len(item) == 2]
            for beat, beats, key, channel in (item for item in items if len(item) == 4):
                on = mido.Message("note_on", note=key, velocity=key + 10, channel=channel)
                timed += [(beat, on), (beat + beats, on.copy(velocity=0))]
            track, previous = file.add_track(), 0
            for beat, message in sorted(timed, key=lambda item: item[0]):
                track.append(message.copy(time=round(beat * ticks_per_beat) - previous))
                previous = round(beat * ticks_per_beat)
        file.save(path := tmp_path / "in.mid")
        return path

    return write
