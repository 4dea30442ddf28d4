"""Score-informed analysis of the Bach10 quartet, against its ground truth and its clean stems.

python -m recipes.evaluate.ensemble
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import torch
from scipy.io import loadmat
from scipy.signal import fftconvolve
from torch import Tensor

from ava_torch.analysis import analyze_curves
from ava_torch.core.curve import PitchCurve
from ava_torch.core.records import Note
from ava_torch.core.settings import Settings
from ava_torch.ensemble import align_score, track_parts
from ava_torch.ensemble.align import ScoreMismatch
from ava_torch.ensemble.baselines import detect_per_note
from ava_torch.evaluation import frame_scores
from ava_torch.io.audio.files import read_audio
from ava_torch.io.midi.score import read_midi
from ava_torch.pitch import track_pitch
from recipes.datasets import data_root
from recipes.scoring import print_table

PIECE = "bach10/01-AchGottundHerr"
PARTS = ("violin", "clarinet", "saxphone", "bassoon")  # as the files spell them
SAMPLE_RATE = 44100

Parts = Sequence[Sequence[Note]]


class Case(NamedTuple):
    """A version of the recording. Played at ``speed``, it is that much faster and higher."""

    name: str
    mix: Tensor
    score: Parts
    speed: float = 1.0


def load(suffix: str = "") -> Tensor:
    return read_audio(data_root() / f"{PIECE}{suffix}.wav").mono()


def written() -> Parts:
    return [part.notes for part in read_midi(data_root() / f"{PIECE}.mid").pitched_parts]


def within_25_cents(curve: PitchCurve, part: int, speed: float = 1.0) -> float:
    """The share of the ground truth's voiced frames; one that we call unvoiced is a miss."""
    truth_midi = loadmat(data_root() / f"{PIECE}-GTF0s.mat")["GTF0s"][part]
    times_s = (0.023 + 0.01 * np.arange(len(truth_midi))) / speed
    frames = (times_s / curve.hop_s).round().astype(int).clip(max=curve.frames - 1)
    error_st = curve.midi.numpy()[frames] - 12 * np.log2(speed) - truth_midi
    return float(((np.abs(error_st) <= 0.25) & curve.voiced.numpy()[frames])[truth_midi > 0].mean())


def _cases(stems: Sequence[Tensor]) -> Iterator[Case]:
    mix, score = load(), written()
    yield Case("as recorded", mix, score)
    yield Case("tuned to A = 415 Hz", mix, score, 415 / 440)
    yield Case("40 cents sharp", mix, score, 2 ** (0.4 / 12))
    yield Case("violin 12 dB down", sum(stems[1:], stems[0] / 4), score)
    rng = np.random.default_rng(0)
    room = rng.normal(size=SAMPLE_RATE) * np.logspace(0, -3, SAMPLE_RATE)
    echo = fftconvolve(mix, room / np.linalg.norm(room) / 2)[: len(mix)]
    yield Case("1 s of reverberation at -6 dB", mix + torch.from_numpy(echo).float(), score)

    def rubato(time_s: float) -> float:
        return 3 * (time_s + 1.2 * np.sin(time_s / 2.5))

    stretched = [[Note(rubato(n.start_s), rubato(n.end_s), n.pitch_midi) for n in p] for p in score]
    yield Case("score 3 times as slow, tempo ±48%", mix, stretched)
    yield Case("only the violin in the score", mix, score[:1])


def _wrong_scores() -> Iterator[Case]:
    mix, score = load(), written()
    yield Case("the recording backwards", mix.flip(0), score)
    yield Case("half of the recording", mix[: len(mix) // 2], score)
    yield Case("a repeat that is not written", torch.cat([mix, mix]), score)
    for path in sorted((data_root() / "midi").glob("*.mid")):
        yield Case(path.stem, mix, [part.notes for part in read_midi(path).pitched_parts])


def _vibrato_rows(stems: Sequence[Tensor]) -> Iterator[list[object]]:
    """Frame F of each detector in the mix, against the default analysis of the clean stem."""
    mix = load()
    parts = align_score(mix, SAMPLE_RATE, written()).parts
    curves = track_parts(mix, SAMPLE_RATE, parts)
    clean = [track_pitch(stem, SAMPLE_RATE) for stem in stems]
    truth = [analysis.vibratos for analysis in analyze_curves(clean)]
    yield ["seconds of vibrato in the stem", *(sum(v.end_s - v.start_s for v in t) for t in truth)]
    found = {
        method: [a.vibratos for a in analyze_curves(curves, Settings(vibrato=method))]
        for method in ("learned", "tree")
    }
    yield ["seconds in the mix", *(sum(v.end_s - v.start_s for v in t) for t in found["learned"])]
    for method in ("autocorrelation", "spectral"):
        found[method] = [detect_per_note(*part, method) for part in zip(curves, parts, strict=True)]
    for method, vibratos in found.items():
        pairs = zip(truth, vibratos, strict=True)
        yield [
            f"F, {method}",
            *(frame_scores(*pair).f_measure if pair[0] else "-" for pair in pairs),
        ]


def main() -> None:
    stems = [load(f"-{name}") for name in PARTS]
    rows = []
    for name, mix, score, speed in _cases(stems):
        alignment = align_score(mix, SAMPLE_RATE * speed, score)
        curves = track_parts(mix, SAMPLE_RATE * speed, alignment.parts)
        shares = [f"{within_25_cents(curve, i, speed):.1%}" for i, curve in enumerate(curves)]
        rows.append([name, *shares, *["-"] * (len(PARTS) - len(shares)), f"{alignment.heard:.0%}"])
    clean = (within_25_cents(track_pitch(stem, SAMPLE_RATE), i) for i, stem in enumerate(stems))
    rows.append(["clean stems, plain tracker", *(f"{share:.1%}" for share in clean), "-"])
    print_table(["Frames within 25 cents", *PARTS, "notes heard"], rows)

    rows = []
    for name, mix, score, _ in _wrong_scores():
        try:
            rows.append([name, f"ACCEPTED at {align_score(mix, SAMPLE_RATE, score).heard:.0%}"])
        except ScoreMismatch as error:
            rows.append([name, str(error)])
    print_table(["Wrong score", "Verdict"], rows)
    print_table(["Vibrato", *PARTS], _vibrato_rows(stems))


if __name__ == "__main__":
    main()
