"""Running the detector over curves of any length and hop."""

from collections.abc import Iterator, Sequence
from os import PathLike
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from ava_torch.core.curve import PitchCurve
from ava_torch.core.records import Regions
from ava_torch.detector.checkpoint import cached_detector
from ava_torch.detector.decode import Path, Rule, decode, rules_of
from ava_torch.detector.events import events_of
from ava_torch.detector.features import motion_of
from ava_torch.detector.grid import FRAME_S, Contour, regrid
from ava_torch.detector.network import Detector
from ava_torch.ops.threads import in_threads

# Long curves go in pieces of 48 s, each with 3 s of context: more than the network can see.
_PIECE = 4096
_CONTEXT = 256
_CPU_BATCH_FRAMES = 8192
_DEVICE_BATCH_FRAMES = 2**20


class _Piece(NamedTuple):
    curve: int
    contour: Contour
    keep: slice


@torch.no_grad()
def detect(
    curves: Sequence[PitchCurve], checkpoint: Detector | str | PathLike[str] | None = None
) -> list[Regions]:
    """Find vibratos and portamenti with the learned detector, on the curves' device.

    Args:
        curves: Each ``(frames,)``, at any hop.
        checkpoint: A file of weights or a detector in evaluation mode; by default the shipped one.

    Returns:
        The regions of each curve, in seconds on its clock, with confidences from 0 to 1.

    Examples:
        >>> (regions,) = detect([ava_torch.analysis.load_curve("erhu.wav")])
        >>> len(regions.vibratos) > 5
        True
    """
    if not curves:
        return []
    if not isinstance(checkpoint, Detector):
        checkpoint = cached_detector(checkpoint, curves[0].f0_hz.device)
    contours = {i: regrid(curve, FRAME_S) for i, curve in enumerate(curves) if curve.frames > 1}
    pieces = [piece for i, contour in contours.items() for piece in _cut(i, contour)]
    decoded: dict[int, list[list[Path]]] = {i: [] for i in contours}
    for piece, paths in zip(pieces, _decode_all(checkpoint, pieces), strict=True):
        decoded[piece.curve].append(paths)
    rules = rules_of(checkpoint.architecture)
    return [
        _regions(curve, contours[i], decoded[i], rules) if i in decoded else Regions()
        for i, curve in enumerate(curves)
    ]


def _regions(
    curve: PitchCurve, contour: Contour, pieces: list[list[Path]], rules: Sequence[Rule]
) -> Regions:
    """Join each chain's path over a curve's pieces, and read the events off it."""
    motion = motion_of(contour.pitch_midi[None], contour.voiced[None])
    events = []
    for parts, rule in zip(zip(*pieces, strict=True), rules, strict=True):
        path = Path(*(torch.cat(field) for field in zip(*parts, strict=True)))
        events.append(events_of(path, motion, curve, rule))
    return Regions(*events)


def _cut(curve: int, contour: Contour) -> Iterator[_Piece]:
    for start in range(0, len(contour.voiced), _PIECE):
        lead = min(start, _CONTEXT)
        seen = slice(start - lead, start + _PIECE + _CONTEXT)
        part = Contour(*(field[seen] for field in contour))
        yield _Piece(curve, part, slice(lead, min(lead + _PIECE, len(part.voiced))))


def _decode_all(detector: Detector, pieces: list[_Piece]) -> list[list[Path]]:
    """The paths of each piece, on the CPU. Pieces of like length share a batch."""
    sizes = [len(piece.contour.voiced) for piece in pieces]
    waiting = sorted(range(len(pieces)), key=sizes.__getitem__)
    weight: Tensor = detector.entry.weight
    budget = _CPU_BATCH_FRAMES if weight.is_cpu else _DEVICE_BATCH_FRAMES
    batches = []
    while waiting:
        count = budget // sizes[waiting[-1]]
        batches.append(waiting[-count:])
        del waiting[-count:]

    def run(batch: list[int]) -> dict[int, list[Path]]:
        pitch_midi, voiced, energy = (
            pad_sequence(list(field), batch_first=True)
            for field in zip(*(pieces[i].contour for i in batch), strict=True)
        )
        lengths = torch.tensor([sizes[i] for i in batch], device=voiced.device)
        findings = detector(pitch_midi.to(weight.dtype), voiced, lengths, energy.to(weight.dtype))
        paths = decode(detector, findings, lengths)
        paths = [Path(state.cpu(), probability.cpu()) for state, probability in paths]
        return {
            i: [Path(*(field[row, pieces[i].keep] for field in path)) for path in paths]
            for row, i in enumerate(batch)
        }

    done = in_threads(run, batches, lambda _: weight.is_cpu)
    results = {i: paths for batch in done for i, paths in batch.items()}
    return [results[i] for i in range(len(pieces))]
