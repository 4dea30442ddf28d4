"""How near the written notes are placed to the flute's labelled onsets, beside synctoolbox.

python -m recipes.evaluate.onsets

synctoolbox holds numba and pandas back, so it is no dependency of ours. Install it in an
environment of its own to get its rows.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from difflib import SequenceMatcher
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import mido
import numpy as np
import soxr

from ava_torch import Sources
from ava_torch.core.records import Note
from ava_torch.io.audio.files import read_audio
from ava_torch.io.scores import read_score
from ava_torch.ops.compiled import Array
from recipes.datasets import data_root
from recipes.scoring import print_table
from recipes.splits import part_of

_TICKS_PER_S = 960
_PEER_RATE, _PEER_FRAME_RATE = 22050, 50
_PEER_SETTINGS = {
    "chroma": None,
    "chroma and onsets": 0.5,
    "mostly chroma": 0.8,
    "mostly onsets": 0.2,
}


class Trial(NamedTuple):
    """A recording with one of its scores, and the labelled onset of each written note, or NaN."""

    recording: Path
    kind: str
    score: Path
    onsets_s: Array


def trials(folder: Path) -> Iterator[Trial]:
    """With the set's own MIDI file, whose notes are not always those played, and with the labels'.

    The labelled lengths are rounded to powers of two, so that they do not give the times away.
    """
    for recording in sorted(data_root().glob("flute/*/*.opus")):
        labels = np.loadtxt(recording.with_suffix(".gt"), delimiter=",")
        onsets_s, f0_hz, _ = labels[labels[:, 1] > 0].T
        keys = np.rint(69 + 12 * np.log2(f0_hz / 440)).astype(int).tolist()
        own = Path(f"{recording.parent}.mid")
        written = [note.key for note in read_score(own).notes]
        paired_s = np.full(len(written), np.nan)
        for a, b, size in SequenceMatcher(None, written, keys, False).get_matching_blocks():
            paired_s[a : a + size] = onsets_s[b : b + size]
        yield Trial(recording, "the set's MIDI file", own, paired_s)

        lengths_s = np.append(np.diff(onsets_s), labels[labels[:, 1] > 0][-1, 2])
        usual_s = np.median(lengths_s)
        made = folder / f"{recording.parent.name}-{recording.stem}.mid"
        write_line(made, keys, np.exp2(np.rint(np.log2(lengths_s / usual_s))) / 4)
        yield Trial(recording, "the labelled pitches", made, onsets_s)


def write_line(path: Path, keys: Sequence[int], lengths_s: Array) -> None:
    track = mido.MidiTrack()
    for key, length_s in zip(keys, lengths_s, strict=True):
        track.append(mido.Message("note_on", note=key))
        track.append(mido.Message("note_off", note=key, time=round(length_s * _TICKS_PER_S)))
    mido.MidiFile(tracks=[track], ticks_per_beat=_TICKS_PER_S // 2).save(path)


def our_onsets_s(recording: Path, score: Path) -> Array:
    """A note that we do not hear has no time, and counts as wrong."""
    (result,) = Sources(score=score).analyze(recording, ignore_corrections=True)
    heard_s = {note.id: note.start_s for note in reversed(result.analysis.match.notes)}
    return np.array([heard_s.get(note.id) for note in read_score(score).notes], float)


class _PeerFeatures(NamedTuple):
    chroma: Array
    onsets: Array


def _peer_features(pitch: Array, peaks: dict[int, Array]) -> _PeerFeatures:
    from synctoolbox.feature.chroma import pitch_to_chroma, quantize_chroma
    from synctoolbox.feature.dlnco import pitch_onset_features_to_DLNCO

    chroma = quantize_chroma(pitch_to_chroma(pitch))
    return _PeerFeatures(chroma, pitch_onset_features_to_DLNCO(peaks, chroma.shape[1]))


@cache
def _heard_by_peer(recording: Path) -> _PeerFeatures:
    from synctoolbox.feature.pitch import audio_to_pitch_features
    from synctoolbox.feature.pitch_onset import audio_to_pitch_onset_features
    from synctoolbox.feature.utils import estimate_tuning

    audio = read_audio(recording)
    samples = soxr.resample(audio.mono().double().numpy(), audio.sample_rate, _PEER_RATE)
    tuning = {"tuning_offset": estimate_tuning(samples, _PEER_RATE)}
    peaks = audio_to_pitch_onset_features(samples, **tuning)
    return _peer_features(audio_to_pitch_features(samples, **tuning), peaks)


def _peer_onsets_s(recording: Path, notes: Sequence[Note], chroma_weight: float | None) -> Array:
    """As in synctoolbox's own notebook, with the score first brought to the mean tempo and key."""
    import pandas as pd
    from synctoolbox.dtw.mrmsdtw import sync_via_mrmsdtw
    from synctoolbox.dtw.utils import make_path_strictly_monotonic
    from synctoolbox.feature.csv_tools import df_to_pitch_features, df_to_pitch_onset_features

    heard = _heard_by_peer(recording)
    times_s = np.array([(note.start_s, note.end_s) for note in notes]) - notes[0].start_s
    # A rest at each end takes the recording's silence.
    times_s = 0.5 + times_s * (heard.chroma.shape[1] / _PEER_FRAME_RATE - 1) / times_s.max()
    columns = {"start": times_s[:, 0], "duration": np.diff(times_s)[:, 0], "velocity": 1.0}
    table = pd.DataFrame(columns | {"pitch": [round(note.pitch_midi) for note in notes]})
    table["instrument"] = "flute"
    pitch = np.pad(df_to_pitch_features(table, _PEER_FRAME_RATE), ((0, 0), (0, 25)))
    written = _peer_features(pitch, df_to_pitch_onset_features(table))
    totals = written.chroma.sum(1), heard.chroma.sum(1)
    shift = max((0, -1, 1, -2, 2), key=lambda st: np.roll(totals[0], st) @ totals[1])
    chroma, onsets = (np.roll(features, shift, 0) for features in written)
    with_onsets = {"f_onset1": onsets, "f_onset2": heard.onsets, "alpha": chroma_weight}
    path = sync_via_mrmsdtw(
        chroma,
        heard.chroma,
        step_weights=np.array([1.5, 1.5, 2.0]),
        threshold_rec=10**6,
        **(with_onsets if chroma_weight else {}),
    )
    return np.interp(times_s[:, 0], *make_path_strictly_monotonic(path) / _PEER_FRAME_RATE)


def _answers(trial: Trial) -> Iterator[tuple[str, Array]]:
    yield "ava-torch", our_onsets_s(trial.recording, trial.score)
    notes = read_score(trial.score).notes
    for name, weight in _PEER_SETTINGS.items() if find_spec("synctoolbox") else ():
        yield f"synctoolbox, {name}", _peer_onsets_s(trial.recording, notes, weight)


def main() -> None:
    errors_s: dict[tuple[str, str], dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    with TemporaryDirectory() as folder:
        for trial in trials(Path(folder)):
            for method, found_s in _answers(trial):
                own_s = np.abs(found_s - trial.onsets_s)[np.isfinite(trial.onsets_s)]
                for part in (part_of(trial.recording), "all"):
                    errors_s[trial.kind, method][part] += own_s.tolist()

    def within(errors_s: list[float]) -> str:
        return f"{np.mean(np.array(errors_s) <= 0.05):.1%} of {len(errors_s)}"

    parts = ("dev", "test", "all")
    rows = ([*key, *(within(own[part]) for part in parts)] for key, own in errors_s.items())
    print_table(["Score", "Onsets within 50 ms", *parts], rows)


if __name__ == "__main__":
    main()
