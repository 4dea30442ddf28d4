"""How well the papers' methods detect and measure: ``python -m recipes.evaluate.methods``.

Fitted models are scored on performers that they were not fitted on. Thresholds were chosen on
Huang and Pardue, every second Excerpt, every third Jingju recording and two of the four marked
passages; the columns marked "untouched" hold the rest.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ava_torch.analysis import analyze_curves, measure
from ava_torch.analysis.detection import regions_of
from ava_torch.core.records import Region, Regions, Vibrato
from ava_torch.core.settings import PRESETS, Settings
from ava_torch.evaluation import ParameterAccuracy, parameter_accuracy
from ava_torch.portamento.gmm import detect_by_gmm
from ava_torch.vibrato.detect import decision_tree
from recipes.datasets import Labelled, Passage, half_cycles, jingju, moon
from recipes.scoring import (
    DEFAULT_TREE,
    Pooled,
    flattened,
    pool,
    print_table,
    tracked_excerpts,
    vibratos_by,
)
from recipes.train.bayes import held_out as held_out_rules
from recipes.train.gmm import held_out as held_out_mixtures

Detector = Callable[[Labelled], Sequence[Region]]

_FAMILIES = {
    "erhu": ("Huangjiangqin", "Wangguotong"),
    "violin": ("Laurel", "Yangjian", "Violin", "Cello", "Bass_"),
    "voice": ("FemaleVocal", "Maria", "ProgressiveVocals", "yesterday"),
    "winds": ("Flute", "Oboe", "Bassoon", "Clarinet", "Horn", "Trombone", "Trumpet"),
}


def marked_vibratos(passage: Passage) -> list[Vibrato]:
    """Rate and extent from the marked peaks and troughs, by thesis eq. 3.1 and 3.2.

    Only times are marked. The pitches come from the curve, so a half cycle in which the curve has
    none counts for the rate alone.
    """
    curve = passage.curve
    times_s, pitch_midi = curve.times_s.numpy(), curve.midi.where(curve.voiced, np.nan).numpy()
    vibratos = []
    for region, marks_s in zip(passage.vibratos, passage.extrema_s, strict=True):
        if len(marks_s) > 1:
            extents_st = np.abs(np.diff(np.interp(marks_s, times_s, pitch_midi))) / 2
            extent_st = None if np.isnan(extents_st).all() else float(np.nanmean(extents_st))
            rate_hz = float(np.mean(0.5 / np.diff(marks_s)))
            span = region.start_s, region.end_s
            vibratos.append(Vibrato(*span, rate_hz=rate_hz, extent_st=extent_st))
    return vibratos


def _scores(recordings: Sequence[Labelled], kind: str, detect: Detector) -> Pooled:
    return pool((getattr(r, kind), detect(r)) for r in recordings)


def _vibrato_table(bayes: Detector) -> None:
    def tree(recording: Labelled) -> Sequence[Region]:
        return vibratos_by(DEFAULT_TREE, recording.curve)

    performances, audio = moon(), tracked_excerpts()
    sets = (performances, performances[2:], audio, audio[1::2])
    print_table(
        ("Vibrato, frame / note F", "Moon", "untouched", "Excerpts from audio", "untouched"),
        (
            (name, *(_scores(recordings, "vibratos", detect) for recordings in sets))
            for name, detect in (("`tree`", tree), ("`bayes`", bayes))
        ),
    )
    rows = []
    for preset, prefixes in _FAMILIES.items():
        family = [r for r in performances + audio if r.name.startswith(prefixes)]
        own = decision_tree(PRESETS[preset])
        by_preset = pool((r.vibratos, vibratos_by(own, r.curve)) for r in family)
        rows.append((f"`{preset}`", len(family), by_preset, _scores(family, "vibratos", tree)))
    print_table(("Preset", "Recordings", "Its own ranges", "The default ranges"), rows)


def _portamento_table() -> None:
    performances, opera = moon(), jingju()
    models = held_out_mixtures(performances + opera)

    def rules(recording: Labelled) -> Sequence[Region]:
        settings = Settings(vibrato="tree", portamento="rules")
        return analyze_curves([recording.curve], settings)[0].portamenti

    def gmm(recording: Labelled) -> Sequence[Region]:
        flat = flattened(recording)
        return regions_of(flat, detect_by_gmm(flat, models[recording.performer]))[0]

    sets = (performances, performances[2:], opera, opera[1::3] + opera[2::3])
    print_table(
        ("Portamento, frame / note F", "Moon", "untouched", "Jingju", "untouched"),
        (
            (name, *(_scores(recordings, "portamenti", detect) for recordings in sets))
            for name, detect in (("`rules`", rules), ("`gmm`", gmm))
        ),
    )


def _parameter_table(bayes: Detector) -> None:
    passages, performances = half_cycles(), {r.performer: r for r in moon()}
    sources: dict[str, Callable[[Passage], Sequence[Region]]] = {
        "labelled": lambda passage: passage.vibratos,
        "`learned`": lambda passage: analyze_curves([passage.curve])[0].vibratos,
        "`tree`": lambda passage: vibratos_by(DEFAULT_TREE, passage.curve),
        "`bayes`": lambda passage: bayes(performances[passage.performer]),
    }
    rows = []
    for name, regions in sources.items():
        by_peaks, by_fdm = [], []
        for passage in passages:
            found = measure(passage.curve, Regions(tuple(regions(passage)))).vibratos
            as_fdm = [replace(v, rate_hz=v.fdm_rate_hz, extent_st=v.fdm_extent_st) for v in found]
            by_peaks.append(parameter_accuracy(marked_vibratos(passage), found))
            by_fdm.append(parameter_accuracy(marked_vibratos(passage), as_fdm))
        pooled = [sum(part, ParameterAccuracy()) for part in (by_peaks, by_peaks[1::2], by_fdm)]
        cells = (f"{accuracy.rate:.3f} / {accuracy.extent:.3f}" for accuracy in pooled)
        rows.append((name, len(pooled[0].rates), *cells))
    print_table(("Regions", "Matched", "Peaks and troughs", "untouched", "FDM"), rows)


def main() -> None:
    rules = held_out_rules()

    def bayes(recording: Labelled) -> Sequence[Region]:
        return vibratos_by(rules[recording.name], recording.curve)

    _vibrato_table(bayes)
    _portamento_table()
    _parameter_table(bayes)


if __name__ == "__main__":
    main()
