"""Running the chosen detectors."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain, compress

import torch
from torch import Tensor

from ava_torch.core.errors import AvaError
from ava_torch.core.masks import Runs
from ava_torch.core.records import Region, Regions
from ava_torch.core.segments import run_sums, select
from ava_torch.core.settings import Settings
from ava_torch.core.span import apart, share_in
from ava_torch.core.timeline import Timeline
from ava_torch.portamento.detect import detect_by_rules, keep_slides
from ava_torch.portamento.flatten import flatten
from ava_torch.portamento.gliding import glides_at_rests, is_run_of_notes
from ava_torch.portamento.gmm import detect_by_gmm, shipped_model
from ava_torch.portamento.heard.merge import with_heard_slides
from ava_torch.trill.detect import detect_trills
from ava_torch.vibrato.bayes import shipped_rule
from ava_torch.vibrato.detect import decision_tree, detect_vibratos

_LEAST_CONFIDENCE = 0.15
_SWING_SHARE, _HIGHEST_SWING_MIDI = 0.55, 55


def detect_events(
    timeline: Timeline, settings: Settings, vibratos: Sequence[tuple[Region, ...]] | None = None
) -> list[Regions]:
    """Where each curve's events are. Given ``vibratos`` are taken as they are.

    The kinds may overlap, and the trills include doubtful ones. `derive` settles both.
    """
    adds_swings = vibratos is None and settings.vibrato == "learned" and not settings.checkpoint
    learned: list[Regions] = []
    if settings.portamento == "learned" or (settings.vibrato == "learned" and vibratos is None):
        from ava_torch.detector import detect

        learned = detect(timeline.curves, settings.checkpoint)

    if vibratos is None and settings.vibrato == "learned":
        vibratos = [found.vibratos for found in learned]
    elif vibratos is None:
        tree = settings.vibrato == "tree"
        decision = decision_tree(settings.tree_ranges) if tree else shipped_rule()
        vibratos = regions_of(timeline, *detect_vibratos(timeline, decision))

    alternations = detect_trills(timeline, timeline.locate(vibratos))
    if settings.portamento == "learned":
        # If the detector was trained on the user's own labels, nothing else adds slides to it.
        found_slides = [found.portamenti for found in learned]
        portamenti = _complete_slides(timeline, found_slides, adding=settings.checkpoint is None)
    else:
        flat = flatten(timeline, timeline.locate(vibratos))
        portamenti = regions_of(timeline, _detect_portamenti(flat, settings))
    if adds_swings:
        vibratos, portamenti = _with_swings(timeline, alternations.swings, vibratos, portamenti)
    runs, confidence = alternations.trills
    trills = regions_of(timeline, runs, confidence.cpu().double().round(decimals=3))
    weighted = (_weight_by_pitch_confidence(timeline, own) for own in (vibratos, portamenti))
    return list(map(Regions, *weighted, trills))


def _with_swings(
    timeline: Timeline,
    swings: Runs,
    vibratos: Sequence[tuple[Region, ...]],
    portamenti: Sequence[tuple[Region, ...]],
) -> tuple[list[tuple[Region, ...]], list[tuple[Region, ...]]]:
    """Add the vibratos of short, low notes, which are so slow and wide that they pass for slides.

    Within a phrase, or in a singer's range, such a swing may well be a turn around a note. So it
    must fill its phrase, and lie below the violin.
    """
    phrases = timeline.phrases
    own = select(phrases, torch.searchsorted(phrases.stop.contiguous(), swings.start, right=True))
    fills = swings.stop - swings.start >= _SWING_SHARE * (own.stop - own.start)
    fills &= timeline.pitch_midi[swings.start] < _HIGHEST_SWING_MIDI
    if not fills.any():
        return [*vibratos], [*portamenti]
    all_vibratos, all_slides = [], []
    for wide, found, slides in zip(
        regions_of(timeline, select(swings, fills)), vibratos, portamenti, strict=True
    ):
        missed = [swing for swing in wide if share_in(swing, found) < 0.5]
        together = (*apart(found, *missed), *missed)
        all_vibratos.append(tuple(sorted(together, key=lambda vibrato: vibrato.start_s)))
        all_slides.append(tuple(slide for slide in slides if share_in(slide, wide) < 0.9))
    return all_vibratos, all_slides


def _weight_by_pitch_confidence(
    timeline: Timeline, regions: Sequence[Sequence[Region]]
) -> list[tuple[Region, ...]]:
    """Scale each event's confidence by that of its pitch, and drop the very doubtful events."""
    believed = []
    for curve, own in zip(timeline.curves, regions, strict=True):
        if curve.confidence is not None and own:
            runs = curve.frames_of(own)
            sure = run_sums(curve.confidence.cpu(), runs) / (runs.stop - runs.start).clamp(min=1)
            own = [
                region
                if region.confidence is None
                else replace(region, confidence=round(region.confidence * s, 3))
                for region, s in zip(own, sure.tolist(), strict=True)
            ]
        believed.append(
            tuple(r for r in own if r.confidence is None or r.confidence >= _LEAST_CONFIDENCE)
        )
    return believed


def regions_of(
    timeline: Timeline, runs: Runs, confidence: Tensor | None = None
) -> list[tuple[Region, ...]]:
    """Runs as each curve's regions."""
    beliefs = [None] * len(runs.start) if confidence is None else confidence.tolist()
    pairs = zip(timeline.edges_s(runs), beliefs, strict=True)
    return timeline.group_by_curve(
        (Region(*edges, confidence=belief) for edges, belief in pairs), runs
    )


def _detect_portamenti(flat: Timeline, settings: Settings) -> Runs:
    if settings.portamento == "rules":
        return detect_by_rules(flat)
    if settings.gmm_energy and any(curve.energy is None for curve in flat.curves):
        raise AvaError(
            "gmm was asked to use the energy, but this pitch curve has none. "
            "Analyse the audio, or leave the energy out."
        )
    return detect_by_gmm(flat, shipped_model(settings.gmm_energy))


def _complete_slides(
    timeline: Timeline, detected: Sequence[Sequence[Region]], *, adding: bool
) -> list[tuple[Region, ...]]:
    """Join the detector's slides to those that it cannot see, and drop the runs of notes."""
    glides = regions_of(timeline, glides_at_rests(timeline))
    slides = []
    for own, more, curve in zip(
        _trim_slides(timeline, detected), glides, timeline.curves, strict=True
    ):
        own = with_heard_slides(own, curve.heard_slides, adding=adding)
        # A table's rests may be drawn as ramps, so only a curve that came from sound has these.
        added = apart(more, *own) if adding and curve.energy is not None else []
        slides.append(sorted((*own, *added), key=lambda slide: slide.start_s))
    runs = timeline.locate(slides)
    keep = ~is_run_of_notes(timeline.pitch_midi, timeline.tracked, runs, timeline.hop_s)
    kept = compress(chain.from_iterable(slides), keep.tolist())
    return timeline.group_by_curve(kept, select(runs, keep))


def _trim_slides(
    timeline: Timeline, portamenti: Sequence[Sequence[Region]]
) -> list[tuple[Region, ...]]:
    """Trim rests and octave slips out of the portamenti, and drop those that do not glide."""
    runs, glides = keep_slides(timeline, timeline.locate(portamenti))
    trimmed = zip(chain.from_iterable(portamenti), timeline.edges_s(runs), strict=True)
    regions = [replace(region, start_s=start, end_s=end) for region, (start, end) in trimmed]
    return timeline.group_by_curve(compress(regions, glides.tolist()), select(runs, glides))
