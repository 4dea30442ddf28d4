"""The one way from any source to an analysis: a file, a waveform or a pitch curve."""

import logging
import os
import threading
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any, NamedTuple

import torch
from numpy.typing import ArrayLike
from torch import Tensor

from ava_torch.analysis.derivation import without_score
from ava_torch.analysis.hearing import heard_in, tracker_for
from ava_torch.analysis.pipeline import analyze_heard
from ava_torch.core.curve import PitchCurve
from ava_torch.core.device import choose_device
from ava_torch.core.errors import AvaError, UsageError
from ava_torch.core.events import all_events
from ava_torch.core.records import Analysis
from ava_torch.core.settings import Settings
from ava_torch.io.audio.decoder import BLOCK_SAMPLES
from ava_torch.io.audio.files import AudioStream, open_audio
from ava_torch.io.audio.fingerprint import fingerprinted
from ava_torch.io.audio.mixing import mix_down
from ava_torch.io.audio.replay import Replay
from ava_torch.io.kinds import Kind, input_kind
from ava_torch.io.options import DEFAULT_OPTIONS, ReadOptions
from ava_torch.io.pitch_table import read_pitch_table
from ava_torch.io.text import PathLike
from ava_torch.pitch.tracker import as_float
from ava_torch.store.discover import Input, find_inputs
from ava_torch.store.provenance import read_saved
from ava_torch.store.results import Results

OnProgress = Callable[[float], None]
"""A progress callback. It gets the length in seconds of each block that has been tracked."""

_LOG = logging.getLogger(__name__)
# Shorter clips are tracked together in batches. A longer one fills a batch by itself.
_LONGEST_CLIP_S = 45.0
_BLOCKS_AHEAD = 16
_GPU_LOCKS: dict[torch.device, AbstractContextManager[object]] = {}


class Waveform(NamedTuple):
    """A mono recording in memory."""

    samples: Tensor
    sample_rate: float

    @property
    def duration_s(self) -> float:
        return len(self.samples) / self.sample_rate

    def blocks(self) -> Iterator[Tensor]:
        return iter(self.samples.split(BLOCK_SAMPLES))


Source = PathLike | Replay | Waveform | PitchCurve


class _PitchOnly(NamedTuple):
    """An analysis whose events are still to be found."""

    analysis: Analysis


@dataclass(frozen=True, kw_only=True)
class Loader:
    """How to turn sources into analyses.

    Attributes:
        settings: Without them a saved analysis keeps its events, and the rest get the defaults.
            An analysis that a person has edited keeps its events in any case.
        device: Where to compute; ``None`` leaves a tensor where it is.
        results: Where to look for a file's corrected analysis, which then stands in for it.
    """

    settings: Settings | None = None
    reading: ReadOptions = DEFAULT_OPTIONS
    device: torch.device | str | None = None
    results: Results | None = None

    @property
    def chosen(self) -> Settings:
        return self.settings or Settings()

    def analysis(self, source: Source, heard: OnProgress | None = None) -> Analysis:
        (found,) = self.analyses([source], heard)
        if isinstance(found, AvaError):
            raise found
        return found

    def analyses(
        self, sources: Sequence[Source], heard: OnProgress | None = None
    ) -> list[Analysis | AvaError]:
        """Analyse the sources as one batch.

        A source that cannot be read gives its error instead.
        """
        found = self._tracked(sources, heard)
        waiting = {i: item.analysis for i, item in enumerate(found) if isinstance(item, _PitchOnly)}
        with device_lock(self.device):
            new = dict(zip(waiting, analyze_heard([*waiting.values()], self.chosen), strict=True))
        return [
            replace(new[i], source=_name(sources[i])) if isinstance(item, _PitchOnly) else item
            for i, item in enumerate(found)
        ]

    def tracked(self, source: Source, heard: OnProgress | None = None) -> Analysis:
        """Track the pitch, and return it with the tracker's warnings, without detecting events."""
        (found,) = self._tracked([source], heard)
        if isinstance(found, AvaError):
            raise found
        return found.analysis if isinstance(found, _PitchOnly) else found

    def curve(self, source: Source) -> PitchCurve:
        return self.tracked(source).pitch

    def performances(self, paths: Iterable[PathLike], exclude: Iterable[Path] = ()) -> list[Input]:
        """Find each performance in these files and folders once, preferring its saved analysis.

        A corrected recording is returned as the recording, since loading it finds its corrections.
        """

        def is_uncorrected(recording: Path) -> bool:
            return not (self.results and self.results.correction(recording, self.reading).path)

        return find_inputs(paths, self.reading, exclude=exclude, prefer_saved=is_uncorrected)

    def _tracked(
        self, sources: Sequence[Source], heard: OnProgress | None
    ) -> list[Analysis | _PitchOnly | AvaError]:
        """Each source's curve, or its analysis if that is to be kept as it is."""
        found: dict[int, Analysis | _PitchOnly | AvaError] = {}
        clips: dict[float, dict[int, Tensor]] = defaultdict(dict)
        for index, source in enumerate(sources):
            try:
                item = self._open(source)
                if isinstance(item, Analysis | _PitchOnly):
                    found[index] = item
                elif item.duration_s is not None and item.duration_s <= _LONGEST_CLIP_S:
                    clips[item.sample_rate][index] = torch.cat(list(item.blocks()))
                else:
                    blocks = (block.to(self.device) for block in _read_ahead(item, heard))
                    tracker = tracker_for(item.sample_rate, self.chosen)
                    with device_lock(self.device):
                        found[index] = _PitchOnly(heard_in(tracker, tracker.stream(blocks)))
            except UsageError:
                raise
            except AvaError as error:
                found[index] = error
        with device_lock(self.device):
            for sample_rate, waveforms in clips.items():
                batch = [waveform.to(self.device) for waveform in waveforms.values()]
                tracker = tracker_for(sample_rate, self.chosen)
                for index, frames in zip(waveforms, tracker.many(batch), strict=True):
                    found[index] = _PitchOnly(heard_in(tracker, frames))
        return [found[index] for index in range(len(sources))]

    def _open(self, source: Source) -> Analysis | _PitchOnly | AudioStream | Replay | Waveform:
        if isinstance(source, Replay | Waveform):
            return source
        if isinstance(source, PitchCurve):
            return _PitchOnly(Analysis(pitch=source.to(self.device) if self.device else source))
        kind = input_kind(path := Path(source), self.reading)
        if self.results:
            corrected, remark, _ = self.results.correction(path, self.reading)
            if remark:
                _LOG.warning(remark)
            if corrected:
                path, kind = corrected, Kind.ANALYSIS
        if kind == Kind.AUDIO:
            return fingerprinted(open_audio(path, self.reading))
        if kind == Kind.PITCH_TABLE:
            return self._open(read_pitch_table(path, self.reading))
        saved = read_saved(path)
        curve = saved.analysis.pitch.to(self.device or "cpu")
        analysis = replace(saved.analysis, pitch=curve, edited=saved.edited)
        is_bare = not (analysis.settings or all_events(analysis))
        if saved.edited or not (self.settings or is_bare):
            return analysis
        return _PitchOnly(without_score(analysis))


def analyze(
    source: PathLike | Tensor | ArrayLike | PitchCurve,
    *,
    sample_rate: float | None = None,
    device: torch.device | str | None = None,
    reading: ReadOptions = DEFAULT_OPTIONS,
    ignore_corrections: bool = False,
    **settings: Any,
) -> Analysis:
    """Find and measure the notes, vibratos and portamenti of one performance.

    A saved analysis keeps its events unless settings are given, and always if a person has edited
    it. A file whose corrected analysis lies beside it or in ``ava-results`` gives that analysis,
    and a warning in the log says so.

    Args:
        source: A recording, a pitch table or a saved analysis; a waveform, ``(samples,)`` or
            ``(channels, samples)``; or a pitch curve.
        sample_rate: In Hz. Required for a waveform, and for nothing else.
        device: Where to compute. By default a tensor stays where it is, and a file uses the CPU.
        reading: How to read a file that does not say, such as which channel to take.
        ignore_corrections: Whether to analyse a file afresh even if it has a corrected analysis.
        **settings: The fields of `Settings`, such as ``vibrato="tree"``.

    Returns:
        The pitch curve, and the notes and events in order of time.

    Raises:
        AvaError: If the source cannot be used, with the cause and the remedy.

    Examples:
        >>> analysis = analyze("erhu.wav", fmin_hz=200)
        >>> 5 < analysis.vibratos[0].rate_hz < 8
        True
    """
    known = [field.name for field in fields(Settings)]
    if unknown := [name for name in settings if name not in known]:
        raise UsageError(f"unknown setting {unknown[0]!r}. Choose from {', '.join(known)}.")
    is_file = isinstance(source, str | os.PathLike)
    loader = Loader(
        settings=Settings(**settings) if settings else None,
        reading=reading,
        device=None if device is None else choose_device(device),
        results=Results() if is_file and not ignore_corrections else None,
    )
    if not isinstance(source, str | os.PathLike | PitchCurve):
        return loader.analysis(_waveform(source, sample_rate))
    if sample_rate is not None:
        raise UsageError("sample_rate is only for a waveform. Leave it out.")
    return loader.analysis(source)


def load_curve(
    path: PathLike,
    settings: Settings | None = None,
    device: torch.device | str = "cpu",
    reading: ReadOptions = DEFAULT_OPTIONS,
) -> PitchCurve:
    """The pitch of a recording, tracked block by block, or that of a table or a saved analysis.

    Args:
        path: The file. Its corrected analysis is not looked for.
        settings: How to track a recording; only the fields on pitch matter.
        device: Where to compute, and to leave the curve.
        reading: How to read a file that does not say, such as which channel to take.

    Returns:
        The curve, ``(frames,)``, on the file's own clock.

    Examples:
        >>> round(load_curve("erhu.wav").hop_s, 4)
        0.0058
    """
    return Loader(settings=settings, reading=reading, device=device).curve(path)


def with_checked_weights(settings: Settings) -> Settings:
    """Refuse bad weights once, and not once for every file."""
    if settings.checkpoint is None:
        return settings
    from ava_torch.detector.checkpoint import load_detector

    load_detector(settings.checkpoint)
    return replace(settings, checkpoint=str(Path(settings.checkpoint).absolute()))


def device_lock(device: torch.device | str | None) -> AbstractContextManager[object]:
    """A lock that gives one thread the GPU and its memory, while the others decode and write."""
    if (device := torch.device(device or "cpu")).type == "cpu":
        return nullcontext()
    return _GPU_LOCKS.setdefault(device, threading.RLock())


def _waveform(waveform: Tensor | ArrayLike, sample_rate: float | None) -> Waveform:
    if sample_rate is None or not sample_rate > 0:
        raise UsageError("a waveform needs its sample rate. Pass sample_rate=...")
    samples = as_float(waveform)
    if samples.ndim == 2 and len(samples):
        # soundfile and SciPy put the channels last, torchaudio and librosa first.
        samples = mix_down(samples.T if 0 < samples.shape[1] < len(samples) else samples)
    if samples.ndim != 1:
        shape = tuple(samples.shape)
        raise UsageError(f"the waveform is {shape}. Give (samples,) or (channels, samples).")
    return Waveform(samples, sample_rate)


def _name(source: Source) -> str:
    if isinstance(source, Waveform | PitchCurve):
        return ""
    return Path(source.stream.path if isinstance(source, Replay) else source).name


def _read_ahead(
    audio: AudioStream | Replay | Waveform, heard: OnProgress | None
) -> Iterator[Tensor]:
    """The recording's blocks, decoded on another thread while the earlier ones are tracked."""
    blocks = audio.blocks()
    with ThreadPoolExecutor(1) as decoder:
        ahead = deque(decoder.submit(next, blocks, None) for _ in range(_BLOCKS_AHEAD))
        while (block := ahead.popleft().result()) is not None:
            ahead.append(decoder.submit(next, blocks, None))
            yield block
            if heard:
                heard(len(block) / audio.sample_rate)
