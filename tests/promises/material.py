"""What the stored files of each release were made from."""

import wave

import mido
import numpy as np
import torch

from ava_torch import PitchCurve, Span
from ava_torch.training import Example, Schedule

SCHEDULE = Schedule(steps=27, batch_size=2)


def phrase():
    """A4 with a vibrato, a slide up, and C5 with another."""
    times_s = torch.arange(400, dtype=torch.float64) / 100
    first = 0.4 * torch.sin(12 * torch.pi * times_s) * ((times_s > 0.5) & (times_s < 1.5))
    second = 0.25 * torch.sin(10 * torch.pi * times_s) * ((times_s > 2.5) & (times_s < 3.5))
    pitch_midi = 69 + 3 * torch.sigmoid(30 * (times_s - 2)) + first + second
    return PitchCurve.from_midi(pitch_midi.float(), (times_s > 0.205) & (times_s < 3.805), 0.01)


def examples():
    return [Example(phrase(), [Span(0.5, 1.5), Span(2.5, 3.5)], [Span(1.85, 2.15)])]


def write_recording(path):
    """A4 with a 6 Hz vibrato, and then C5. Only whole numbers are used, so the bytes never vary."""
    rate, turn = 8000, 2**16

    def oscillate(phase):
        """Two parabolas, which are nearly a sine of amplitude 2**14."""
        centred = phase % turn - turn // 2
        return centred * (turn // 2 - abs(centred)) // 2**14

    sample = np.arange(2 * rate, dtype=np.int64)
    vibrato_millihertz = oscillate(6 * turn * sample // rate) * 10_000 // 2**14
    millihertz = np.where(sample < rate, 440_000 + vibrato_millihertz, 523_251)
    phase = millihertz.cumsum() * turn // (1000 * rate)
    tone = sum(oscillate(harmonic * phase) // (2 * harmonic) for harmonic in (1, 2, 3))
    with wave.open(str(path), "wb") as file:
        file.setparams((1, 2, rate, 0, "NONE", ""))
        file.writeframes(tone.astype("<i2").tobytes())


def write_midi(path):
    """Two players, with three notes of one second each."""
    score = mido.MidiFile(ticks_per_beat=480)
    for channel, (name, keys) in enumerate({"Violin": (69, 72, 76), "Cello": (45, 48, 52)}.items()):
        track = score.add_track(name)
        for key in keys:
            track.append(mido.Message("note_on", channel=channel, note=key, velocity=80))
            track.append(mido.Message("note_off", channel=channel, note=key, time=960))
    score.save(path)


def write_musicxml(path):
    """G4, B4, D5 and B4, of one second each."""
    notes = "".join(
        f"<note><pitch><step>{step}</step><octave>{octave}</octave></pitch>"
        "<duration>1</duration><type>quarter</type></note>"
        for step, octave in ("G4", "B4", "D5", "B4")
    )
    text = (
        '<?xml version="1.0" encoding="UTF-8"?><score-partwise version="4.0"><part-list>'
        '<score-part id="P1"><part-name>Violin</part-name></score-part></part-list>'
        '<part id="P1"><measure number="1"><attributes><divisions>1</divisions>'
        "<time><beats>4</beats><beat-type>4</beat-type></time></attributes>"
        "<direction><direction-type><metronome><beat-unit>quarter</beat-unit>"
        '<per-minute>60</per-minute></metronome></direction-type><sound tempo="60"/></direction>'
        f"{notes}</measure></part></score-partwise>"
    )
    path.write_bytes(text.encode())


def played_by(instrument):
    """The levels, in decibels, of the first harmonics of an A4 on this instrument."""
    tone = instrument(torch.full((100,), 69.0), torch.full((100,), 0.1), 0.01, 8000)
    return (20 * torch.fft.rfft(tone).abs()[440:2200:440].log10()).tolist()
