"""The default analysis with a piano, in a hall and through noise, beside pYIN and SwiftF0.

Players, rooms and sound fonts are those of one part of `recipes.splits`, and none was trained on.
"""

import argparse
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from statistics import median
from typing import NamedTuple

import mir_eval
import numpy as np
import torch

from ava_torch import Analysis, PitchCurve, Span, Vibrato, analyze
from ava_torch.evaluation import Scores, frame_scores
from recipes import datasets
from recipes.conditions import CONDITIONS, SAMPLE_RATE, surroundings_for
from recipes.peers import Track, our_pitch, praat_pitch, swift_pitch
from recipes.scoring import print_table
from recipes.splits import Part, part_of
from recipes.surroundings import Samples, load, recordings_in, rms

Analyser = Callable[[Samples], Analysis]


class Solo(NamedTuple):
    """``truth`` is the dry pitch, where pYIN and Praat agree on it."""

    truth: Track
    labels: Sequence[Span]
    mixes: dict[str, Samples]


def solos(part: Part) -> Iterator[Solo]:
    chosen = [item for item in datasets.excerpts() if item.audio and part_of(item.audio) == part]
    for seed, item in enumerate(chosen):
        samples = load(item.audio, SAMPLE_RATE)
        mix = surroundings_for(samples, part, seed)
        mixes = {name: mix(condition) for name, condition in CONDITIONS.items()}
        yield Solo(dry_pitch(samples), item.vibratos, mixes)


def dry_pitch(samples: Samples) -> Track:
    """The frames of a solo on whose pitch pYIN and Praat agree."""
    ours = our_pitch(samples, SAMPLE_RATE, "pyin")
    agreed = _is_right(ours, praat_pitch(samples, SAMPLE_RATE, hop_s=0.01))
    return Track(ours.times_s[agreed], ours.f0_hz[agreed])


def duos() -> Iterator[tuple[Samples, Track]]:
    """The clarinet and the viola of a Mozart trio, each over their own pianist, who is as loud."""
    folder = datasets.data_root() / "mixes/trios/mozart"
    piano = load(folder / "piano.opus", SAMPLE_RATE)
    for name in ("clarinet", "viola"):
        solo = load(folder / f"{name}.opus", SAMPLE_RATE)
        yield solo + piano * (rms(solo) / rms(piano)), dry_pitch(solo)


def share_right(items: Sequence[tuple[Samples, Track]], analyser: Analyser) -> str:
    right = [_is_right(truth, track_of(analyser(mix))) for mix, truth in items]
    return f"{np.concatenate(right).mean():.3f}"


def real_mixes(_: Part) -> Iterator[tuple[Samples, Track]]:
    """There are only nine, and all are in the `dev` part."""
    for path in recordings_in("mixes/mirex05", "dev"):
        yield load(path, SAMPLE_RATE), Track(*np.loadtxt(path.with_name(f"{path.stem}REF.txt")).T)


def karaoke(part: Part) -> Iterator[tuple[Samples, Track]]:
    """Every third clip, with voice and accompaniment equally loud."""
    for path in recordings_in("mixes/mir1k", part)[::3]:
        midi = np.loadtxt(path.parents[1] / "PitchLabel" / f"{path.stem}.pv")
        truth = Track(
            0.02 * np.arange(1, len(midi) + 1), (midi > 0) * 440 * 2 ** ((midi - 69) / 12)
        )
        yield sum(x / rms(x) for x in (load(path, SAMPLE_RATE, c) for c in (0, 1))) / 10, truth


def by_swift(samples: Samples, **settings: str) -> Analysis:
    times_s, f0_hz = swift_pitch(samples, SAMPLE_RATE)
    return analyze(PitchCurve(torch.tensor(f0_hz).float(), times_s[1], times_s[0]), **settings)


def track_of(analysis: Analysis) -> Track:
    return Track(analysis.pitch.times_s.numpy(), analysis.pitch.f0_hz.double().numpy())


def _nearest(times_s: np.ndarray, track: Track) -> np.ndarray:
    return np.interp(times_s, track.times_s, np.arange(len(track.times_s))).round().astype(int)


def _is_right(truth: Track, track: Track) -> np.ndarray:
    """At each of the truth's frames, whether both are voiced and within 50 cents."""
    ratio = track.f0_hz[_nearest(truth.times_s, track)] / np.maximum(truth.f0_hz, 1e-9)
    return np.abs(np.log2(ratio + 1e-9)) < 1 / 24


def scores(items: Sequence[Solo], found: Sequence[Analysis]) -> str:
    pairs = list(zip(items, found, strict=True))
    right = np.concatenate([_is_right(solo.truth, track_of(a)) for solo, a in pairs])
    frames = sum((frame_scores(solo.labels, a.vibratos) for solo, a in pairs), Scores())
    return f"{right.mean():.3f} / {frames.f_measure:.3f}"


def melody_scores(items: Sequence[tuple[Samples, Track]], analyser: Analyser) -> str:
    each = [mir_eval.melody.evaluate(*truth, *track_of(analyser(mix))) for mix, truth in items]
    means = (
        np.mean([s[name] for s in each]) for name in ("Raw Pitch Accuracy", "Overall Accuracy")
    )
    return "{:.3f} / {:.3f}".format(*means)


def through_the_hall(dry: Sequence[Analysis], wet: Sequence[Analysis]) -> str:
    """Of the clear dry vibratos, the share still half covered, and their extent and rate."""

    def shared_s(a: Span, b: Span) -> float:
        return max(min(a.end_s, b.end_s) - max(a.start_s, b.start_s), 0)

    clear, pairs = 0, []
    for before, after in zip(dry, wet, strict=True):
        for vibrato in filter(_is_clear, before.vibratos):
            clear += 1
            measured = [other for other in after.vibratos if other.rate_hz]
            overlap = partial(shared_s, vibrato)
            if sum(map(overlap, measured)) >= (vibrato.end_s - vibrato.start_s) / 2:
                pairs.append((vibrato, max(measured, key=overlap)))
    extent, rate = (
        median(getattr(new, name) / getattr(old, name) for old, new in pairs)
        for name in ("extent_st", "rate_hz")
    )
    return f"{len(pairs) / clear:.0%} of {clear}; {extent:.2f}, {rate:.3f}"


def _is_clear(vibrato: Vibrato) -> bool:
    return vibrato.end_s - vibrato.start_s >= 0.4 and (vibrato.extent_st or 0) >= 0.1


def calibration(items: Sequence[Solo], found: dict[str, list[Analysis]]) -> Iterator[list[str]]:
    """For frames by the pitch's confidence, and for vibratos by theirs, how many are right."""
    frames, events = [], []
    for analyses in found.values():
        for solo, analysis in zip(items, analyses, strict=True):
            if (confidence := analysis.pitch.confidence) is not None:
                track = track_of(analysis)
                at = _nearest(solo.truth.times_s, track)
                frames += list(
                    np.c_[confidence[at], _is_right(solo.truth, track)][track.f0_hz[at] > 0]
                )
            events += [
                (v.confidence, frame_scores(solo.labels, [v]).precision) for v in analysis.vibratos
            ]
    for low, high in ((0, 0.5), (0.5, 0.7), (0.7, 0.85), (0.85, 0.95), (0.95, 1.001)):
        inside = ([right for c, right in pairs if low <= c < high] for pairs in (frames, events))
        yield [f"{low} to {high:.2f}", *(f"{np.mean(x or np.nan):.2f} of {len(x)}" for x in inside)]


def _outcomes(found: Sequence[Analysis]) -> str:
    codes = Counter(code for a in found for code in {a.tracker, *(w.code for w in a.warnings)})
    return ", ".join(f"{code} {count}" for code, count in sorted(codes.items()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--part", choices=("dev", "test"), default="test")
    parser.add_argument("--checkpoint", help="a detector that has not seen that part either")
    parser.add_argument("--trackers", nargs="+", default=["auto", "melody", "pyin", "SwiftF0"])
    args = parser.parse_args()
    settings = {"checkpoint": args.checkpoint}
    analysers: dict[str, Analyser] = {
        name: partial(by_swift, **settings)
        if name == "SwiftF0"
        else partial(analyze, sample_rate=SAMPLE_RATE, tracker=name, **settings)
        for name in args.trackers
    }
    items = list(solos(args.part))
    found = {
        name: {
            condition: [run(solo.mixes[condition]) for solo in items] for condition in CONDITIONS
        }
        for name, run in analysers.items()
    }
    rows = [[c, *(scores(items, own[c]) for own in found.values())] for c in CONDITIONS]
    for title, mixes in (("Real mixes", real_mixes), ("MIR-1K at 0 dB", karaoke)):
        material = list(mixes(args.part))
        rows.append([title, *(melody_scores(material, run) for run in analysers.values())])
    if args.part == "test":
        material = list(duos())
        rows.append(["Own pianist", *(share_right(material, run) for run in analysers.values())])
    dry = [analyze(solo.mixes["Dry"], sample_rate=SAMPLE_RATE, **settings) for solo in items]
    rows.append(
        ["Through the hall", *(through_the_hall(dry, f["Hall as loud"]) for f in found.values())]
    )
    print_table([f"{len(items)} solos", *analysers], rows)
    first = next(iter(found.values()))
    print_table(
        ["", "Recordings by tracker and warning"], [[c, _outcomes(first[c])] for c in first]
    )
    print_table(
        ["Confidence", "Frames within 50 cents", "Vibratos' labelled share"],
        calibration(items, first),
    )


if __name__ == "__main__":
    main()
