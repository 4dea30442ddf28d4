"""Running the chosen detectors."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain, compress

from torch import Tensor

from ava_torch.core.errors import AvaError
from ava_torch.core.masks import Runs
from ava_torch.core.records import Region, Regions
from ava_torch.core.segments import select
from ava_torch.core.settings import Settings
from ava_torch.core.timeline import Timeline
from ava_torch.portamento.detect import detect_by_rules, keep_slides
from ava_torch.portamento.flatten import flatten
from ava_torch.portamento.gmm import detect_by_gmm, shipped_model
from ava_torch.vibrato.bayes import shipped_rule
from ava_torch.vibrato.detect import decision_tree, detect_vibratos


def find_regions(
    timeline: Timeline, settings: Settings, vibratos: Sequence[tuple[Region, ...]] | None = None
) -> list[Regions]:
    """Where each curve's vibratos and portamenti are. Given ``vibratos`` are taken as they are."""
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

    if settings.portamento == "learned":
        portamenti = _real_slides(timeline, [found.portamenti for found in learned])
    else:
        flat = flatten(timeline, timeline.locate(vibratos))
        portamenti = regions_of(timeline, _detect_portamenti(flat, settings))
    return [Regions(*pair) for pair in zip(vibratos, portamenti, strict=True)]


def regions_of(
    timeline: Timeline, runs: Runs, confidence: Tensor | None = None
) -> list[tuple[Region, ...]]:
    """Runs as each curve's regions."""
    beliefs = [None] * len(runs.start) if confidence is None else confidence.tolist()
    pairs = zip(timeline.edges_s(runs), beliefs, strict=True)
    return timeline.deal((Region(*edges, confidence=belief) for edges, belief in pairs), runs)


def _detect_portamenti(flat: Timeline, settings: Settings) -> Runs:
    if settings.portamento == "rules":
        return detect_by_rules(flat)
    if settings.gmm_energy and any(curve.energy is None for curve in flat.curves):
        raise AvaError(
            "gmm was asked to use the energy, but this pitch curve has none. "
            "Analyse the audio, or leave the energy out."
        )
    return detect_by_gmm(flat, shipped_model(settings.gmm_energy))


def _real_slides(
    timeline: Timeline, portamenti: Sequence[Sequence[Region]]
) -> list[tuple[Region, ...]]:
    """Whatever weights found them, keep rests and octave slips out of the portamenti."""
    runs, glides = keep_slides(timeline, timeline.locate(portamenti))
    trimmed = zip(chain.from_iterable(portamenti), timeline.edges_s(runs), strict=True)
    regions = [replace(region, start_s=start, end_s=end) for region, (start, end) in trimmed]
    return timeline.deal(compress(regions, glides.tolist()), select(runs, glides))
