"""What the stored files of each release were made from."""

import wave

import mido
import numpy as np
import torch

from ava_torch import PitchCurve, Span
from ava_torch.training import Example, Schedule

SCHEDULE = Schedule(steps=27, batch_size=2)
TUNE = ("G4", "B4", "A4", "C5", "D5", "E5", "B4", "G4")
# The performances of the tune, and the length of their notes.
NOTE_MS = {"scored.wav": 600, "unscored.wav": 700, "both.wav": 800, "opened.wav": 500}
_RATE, _TURN = 8000, 2**16


def phrase():
    """A4 with a vibrato, a slide up, and C5 with another."""
    times_s = torch.arange(400, dtype=torch.float64) / 100
    first = 0.4 * torch.sin(12 * torch.pi * times_s) * ((times_s > 0.5) & (times_s < 1.5))
    second = 0.25 * torch.sin(10 * torch.pi * times_s) * ((times_s > 2.5) & (times_s < 3.5))
    pitch_midi = 69 + 3 * torch.sigmoid(30 * (times_s - 2)) + first + second
    return PitchCurve.from_midi(pitch_midi.float(), (times_s > 0.205) & (times_s < 3.805), 0.01)


def examples():
    return [Example(phrase(), [Span(0.5, 1.5), Span(2.5, 3.5)], [Span(1.85, 2.15)])]


def _oscillate(phase):
    """Two parabolas, which are nearly a sine of amplitude 2**14."""
    centred = phase % _TURN - _TURN // 2
    return centred * (_TURN // 2 - abs(centred)) // 2**14


def _write_tone(path, millihertz):
    """Only whole numbers are used, so the bytes never vary."""
    phase = millihertz.cumsum() * _TURN // (1000 * _RATE)
    tone = sum(_oscillate(harmonic * phase) // (2 * harmonic) for harmonic in (1, 2, 3))
    with wave.open(str(path), "wb") as file:
        file.setparams((1, 2, _RATE, 0, "NONE", ""))
        file.writeframes(tone.astype("<i2").tobytes())


def write_recording(path):
    """A4 with a 6 Hz vibrato, and then C5."""
    sample = np.arange(2 * _RATE, dtype=np.int64)
    vibrato_millihertz = _oscillate(6 * _TURN * sample // _RATE) * 10_000 // 2**14
    _write_tone(path, np.where(sample < _RATE, 440_000 + vibrato_millihertz, 523_251))


def write_performance(path):
    """`TUNE`, with vibratos on notes 1 and 8 and a slide into note 2.

    Note 4 is an octave high, note 6 is a semitone sharp, and note 7 is an octave low.
    """
    length = NOTE_MS[path.name] * _RATE // 1000
    played = np.array([391_995, 493_883, 440_000, 1_046_502, 587_330, 698_456, 246_942, 391_995])
    sample = np.arange(len(played) * length, dtype=np.int64)
    note, millihertz = sample // length, played.repeat(length)
    slide = np.arange(_RATE // 5)
    millihertz[length + slide] = played[0] + (played[1] - played[0]) * slide // len(slide)
    vibrato_millihertz = _oscillate(6 * _TURN * sample // _RATE) * 9_000 // 2**14
    _write_tone(path, millihertz + vibrato_millihertz * np.isin(note, (0, 7)))


def write_midi(path):
    """Two players, with three notes of one second each."""
    score = mido.MidiFile(ticks_per_beat=480)
    for channel, (name, keys) in enumerate({"Violin": (69, 72, 76), "Cello": (45, 48, 52)}.items()):
        track = score.add_track(name)
        for key in keys:
            track.append(mido.Message("note_on", channel=channel, note=key, velocity=80))
            track.append(mido.Message("note_off", channel=channel, note=key, time=960))
    score.save(path)


def write_musicxml(path, pitches=("G4", "B4", "D5", "B4")):
    """One bar, with notes of one second each."""
    notes = "".join(
        f"<note><pitch><step>{step}</step><octave>{octave}</octave></pitch>"
        "<duration>1</duration><type>quarter</type></note>"
        for step, octave in pitches
    )
    text = (
        '<?xml version="1.0" encoding="UTF-8"?><score-partwise version="4.0"><part-list>'
        '<score-part id="P1"><part-name>Violin</part-name></score-part></part-list>'
        '<part id="P1"><measure number="1"><attributes><divisions>1</divisions>'
        f"<time><beats>{len(pitches)}</beats><beat-type>4</beat-type></time></attributes>"
        "<direction><direction-type><metronome><beat-unit>quarter</beat-unit>"
        '<per-minute>60</per-minute></metronome></direction-type><sound tempo="60"/></direction>'
        f"{notes}</measure></part></score-partwise>"
    )
    path.write_bytes(text.encode())


def played_by(instrument):
    """The levels, in decibels, of the first harmonics of an A4 on this instrument."""
    tone = instrument(torch.full((100,), 69.0), torch.full((100,), 0.1), 0.01, 8000)
    return (20 * torch.fft.rfft(tone).abs()[440:2200:440].log10()).tolist()
