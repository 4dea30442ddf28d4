"""The files that the user has opened, and the folder where work is saved.

The page names a file only by an id from `Workspace.entries`, never by a path.
"""

import logging
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from ava_torch.analysis.load import Loader, OnProgress
from ava_torch.analysis.score import Cast
from ava_torch.core.device import with_cpu_fallback
from ava_torch.core.errors import AvaError, file_error
from ava_torch.core.records import Analysis
from ava_torch.editor import kept_scores, scores, storage
from ava_torch.editor.document import Document, id_of
from ava_torch.editor.migration import carry_over
from ava_torch.editor.sound import Report, Sound
from ava_torch.io.analysis import read_analysis, write_analysis
from ava_torch.io.audio.files import open_audio
from ava_torch.io.audio.fingerprint import sound_provenance
from ava_torch.io.kinds import ANALYSIS_SUFFIX, Kind, input_kind, kind_of
from ava_torch.io.options import DEFAULT_OPTIONS
from ava_torch.io.paths import is_file, is_folder, is_same, real_path
from ava_torch.io.pitch_table import read_pitch_table
from ava_torch.store.discover import PERFORMANCES, Input, find_inputs
from ava_torch.store.origin import origin_of
from ava_torch.store.provenance import (
    file_digest,
    method_digest,
    provenance_of,
    read_saved,
    write_sealed,
)
from ava_torch.store.recognition import is_made_from, is_of_channel
from ava_torch.store.recordings import PATH_KEYS, link_to, recording_of
from ava_torch.store.replaced import set_aside
from ava_torch.store.results import Results, analyses_in, find_correction
from ava_torch.synthesis import load_instrument

_LOG = logging.getLogger(__name__)
_OVERHANG_S = 1.0  # A table may run a little past the end of its recording.


@dataclass(frozen=True)
class JobProgress:
    stage: str = ""
    fraction: float | None = None


class Workspace:
    """One run of the editor.

    Args:
        folder: Where new analyses go, and where earlier ones are looked for.
        target: The file or the folder that the user named, if any.
        loader: For the inputs that have no analysis yet, or none by its settings.
        instrument: The name or the file of the one that the Transfer view starts with.
        cast: A score that every performance is to follow.
        device: The name by which the loader's device was chosen, such as ``auto``.

    Attributes:
        inputs: What the target is or holds.
        opened: Where the work on an input turned out to be.
    """

    def __init__(
        self,
        folder: Path,
        target: Path | None = None,
        loader: Loader | None = None,
        instrument: str = "",
        cast: Cast | None = None,
        movement: int | None = None,
        device: str = "",
    ) -> None:
        self.movement, self._device = movement, device
        self.folder, self.instrument, self.cast = folder, instrument, cast
        storage.check_writable(folder)
        load_instrument(instrument or "plain")
        loader = loader or Loader(results=Results())
        # Corrections are saved while it runs, so they are looked for anew each time.
        self._places = [folder, target or folder] if loader.results else None
        self.loader, self.reading = replace(loader, results=None), loader.reading
        self.progress = JobProgress()
        self.closing = False
        self.first = target if target and not is_folder(target) else None
        if self.first:
            self._check(self.first)
        named, kinds = [target] if target else [], (*PERFORMANCES, Kind.SCORE)
        self.inputs = find_inputs(named, self.reading, kinds=kinds, exclude=[folder])
        self.opened: dict[Path, Path] = {}
        self._documents: dict[str, Document] = {}
        self._busy = threading.RLock()

    def entries(self) -> dict[str, Input]:
        """What the user can open, by id: the inputs that were named, and saved work."""
        beside = [
            Input(path, entry.name + ANALYSIS_SUFFIX, Kind.ANALYSIS)
            for entry in self.inputs
            if is_file(path := _beside(entry.path))
        ]
        saved = [
            Input(path, path.relative_to(self.folder).as_posix(), Kind.ANALYSIS)
            for path in analyses_in(self.folder)
        ]
        elsewhere = [
            Input(path, path.name, Kind.ANALYSIS)
            for path in (*storage.scores_in(self.folder), *self.opened.values())
        ]
        return {id_of(entry.path): entry for entry in (*elsewhere, *self.inputs, *beside, *saved)}

    def document(self, file_id: str) -> Document | None:
        """The document with this id.

        It is opened if needed, so a page survives a server's restart.
        """
        if document := self._documents.get(file_id):
            return document
        entry = self.entries().get(file_id)
        return self.open(entry.path, entry.name) if entry else None

    def open(self, path: Path, name: str) -> Document:
        """The saved work on a file of this computer, or else a new analysis of it."""
        with self.working():
            if kind_of(path, self.reading) == Kind.SCORE:
                return self._open_score(path)
            kind = input_kind(path, self.reading)
            if kind == Kind.ANALYSIS and os.access(path.parent, os.W_OK):
                part = storage.part_of(path)
                return self.open_part(part) if part else self._load(self._rival_of(path) or path)
            document = self._open_input(path, name, kind, uploaded=False)
            self.opened = self.opened | {path: document.path}
            return document

    def open_part(self, part: storage.ScorePart) -> Document:
        with self.working():
            carry_over(part.score)
            if part.number > len(scores.part_names(part.score)):
                part = storage.ScorePart(part.score)  # An earlier release found more parts.
            if not is_file(part.analysis):
                write_analysis(part.analysis, scores.analysis_of(part))
            return self._load(part.analysis)

    def open_upload(self, path: Path) -> Document:
        with self.working():
            if kind_of(path, self.reading) == Kind.SCORE:
                return self._open_score(path)
            kind = input_kind(path, self.reading)
            try:
                return self._open_input(path, path.name, kind, uploaded=True)
            except AvaError:
                if kind_of(path, self.reading) != Kind.LABELS:
                    raise
                remedy = "Open their recording, then choose Detect and Import labels"
                raise file_error(path, "looks like labels, not a pitch curve", remedy) from None

    def attach(self, document: Document, upload: Path) -> None:
        """Give its recording to an analysis that has none, such as that of a pitch table."""
        with self.working():
            sound = Sound.read(upload, self.reading, self.stage("Reading the audio"))
            if sound.duration_s < (end_s := document.analysis.pitch.end_s) - _OVERHANG_S:
                cause = f"ends at {sound.duration_s:.1f} s, and the pitch curve at {end_s:.1f} s"
                raise file_error(upload, cause, "Choose the recording that the curve is of")
            recording = storage.keep_upload(self.folder, upload, file_digest(upload))
            document.add_provenance(link_to(recording, document.path))
            document.attach(recording, sound)

    def analyse(self, path: Path) -> tuple[Analysis, Sound | None]:
        """Analyse any performance.

        A recording's sound is returned too, so it is decoded only once.
        """
        if input_kind(path, self.reading) != Kind.AUDIO:
            self.stage("Finding vibratos and portamenti")
            return self.on_device(lambda loader: loader.analysis(path)), None
        sound = Sound.read(path, self.reading, self.stage("Reading the audio"))
        analysis = self.on_device(
            lambda loader: loader.analysis(sound.waveform, self.listening(sound))
        )
        return replace(analysis, source=path.name), sound

    def on_device(self, work: Callable[[Loader], Analysis]) -> Analysis:
        """Use the loader. If ``auto`` chose a GPU and that fails, the CPU is used from then on."""

        def attempt(name: str) -> Analysis:
            if name == "cpu":
                self.loader, self._device = replace(self.loader, device=name), name
            return work(self.loader)

        return with_cpu_fallback(self._device, attempt)

    def listening(self, sound: Sound) -> OnProgress:
        """A callback that tells the page how much of a sound has been tracked."""
        report, heard_s = self.stage("Following the pitch"), 0.0

        def advance(block_s: float) -> None:
            nonlocal heard_s
            heard_s += block_s
            report(heard_s / sound.duration_s)

        return advance

    @contextmanager
    def working(self) -> Iterator[None]:
        """Run long jobs one at a time, so that reloading the page does not analyse a file twice."""
        with self._busy:
            try:
                yield
            finally:
                self.progress = JobProgress()

    def stage(self, stage: str) -> Report:
        """Tell the page what is being done, and return a callback that reports its progress."""

        def report(fraction: float | None) -> None:
            if self.closing:
                raise AvaError("the editor was stopped before this was done.")
            self.progress = JobProgress(stage, fraction)

        report(None)
        return report

    def _check(self, path: Path) -> None:
        """Fail in the terminal, before a browser opens, if the file is plainly unusable."""
        if kind_of(path, self.reading) == Kind.SCORE:
            scores.check(path, self.movement)
        elif (kind := input_kind(path, self.reading)) == Kind.ANALYSIS:
            read_analysis(path)
        else:
            (open_audio if kind == Kind.AUDIO else read_pitch_table)(path, self.reading)

    def _open_score(self, path: Path) -> Document:
        self.stage("Reading the score")
        if not (kept := kept_scores.find_kept(self.folder, path, self.movement)):
            scores.check(path, self.movement)
            kept = storage.keep_score(self.folder, path, self.movement)
        elif kept_scores.refresh(kept, path):
            # Renderings are cached by analysis, so reloading the analyses drops those of the
            # earlier copy.
            for document in self._documents.values():
                if document.part and document.part.score == kept:
                    document.reload()
        return self.open_part(storage.ScorePart(kept))

    def _open_input(self, path: Path, name: str, kind: Kind, *, uploaded: bool) -> Document:
        digest = file_digest(path)
        earlier = [*analyses_in(self.folder), _beside(path)]
        if kind == Kind.ANALYSIS and uploaded:
            result = storage.copy_of(path, earlier)
        else:
            related = {*map(real_path, Results([self.folder]).about(path, digest))}
            own = [analysis for analysis in earlier if real_path(analysis) in related]
            result = self.corrected(path) or self._best_among(own, path, digest)
        if kind == Kind.ANALYSIS:
            return self._load(
                result or self._import_analysis(path, name, digest, uploaded=uploaded)
            )

        method = method_digest(self.loader.chosen, self.reading)
        analysis = sound = None
        if result is None or self._is_outdated(result, method):
            analysis, sound = self.analyse(path)
        described = sound_provenance(path, self.reading) if sound else {}
        if uploaded and kind == Kind.AUDIO:
            path = storage.keep_upload(self.folder, path, digest)
        if result is None:
            set_aside(result := storage.free_path(self.folder, name), Path(name))
        if analysis:
            provenance = provenance_of(path, result, digest, method) | described
            if uploaded and kind != Kind.AUDIO:
                del provenance["input"]
            write_sealed(result, replace(analysis, provenance=provenance))
        return self._load(result, path if kind == Kind.AUDIO else None, sound)

    @property
    def soloist(self) -> str:
        """The part in the name of the result that `ava analyze` writes with the same score."""
        return f"part{self.cast.soloist}" if self.cast and self.cast.soloist else ""

    def _best_among(self, analyses: Sequence[Path], source: Path, digest: str) -> Path | None:
        """An analysis of the input's leading line to work on, so that no second one is started."""

        def is_usable(path: Path) -> bool:
            origin = origin_of(path)
            if origin.line or not is_made_from(path, source, digest):
                return False
            # Only a plain result without work can be made again with other flags.
            if not origin.part and not origin.edited:
                return True
            is_as_asked = origin.edited or not self.loader.settings
            return is_as_asked and is_of_channel(path, source, self.reading)

        def rank(path: Path) -> tuple[bool, ...]:
            return *storage.rank_of(path, self.soloist), path.name.startswith(f"{source.name}.")

        return max(filter(is_usable, analyses), key=rank, default=None)

    def corrected(self, path: Path) -> Path | None:
        """The analysis of a file that a person has corrected, wherever it was saved."""
        if self._places is None:
            return None
        found = Results(self._places).correction(path, self.reading, self.soloist)
        if found.remark:
            _LOG.warning(found.remark)
        return found.path

    def _rival_of(self, analysis: Path) -> Path | None:
        """The file with the corrections of an analysis's performance, if that is another one."""
        origin = origin_of(analysis)
        source = next(filter(is_file, origin.paths), None)
        if self._places is None or source is None or not origin.digests:
            return None
        saved = read_saved(analysis)
        if (saved.edited and not saved.sealed) or not is_made_from(analysis, source):
            return None
        reading = replace(self.reading, channel=origin.channel or None)
        related = Results([*self._places, analysis]).about(source)
        found = find_correction(source, related, reading, lines={origin.line}).path
        return None if found is None or is_same(found, analysis) else found

    def _is_outdated(self, result: Path, method: str) -> bool:
        """Whether the flags ask for a new analysis, and making one would lose nobody's work."""
        origin = origin_of(result)
        is_plain = self.reading == DEFAULT_OPTIONS and not self.loader.settings
        if origin.part or (is_plain and not origin.channel):
            return False
        saved = read_saved(result)
        made_by = saved.analysis.provenance.get("method_sha256")
        return saved.sealed and not saved.edited and made_by != method

    def _import_analysis(self, path: Path, name: str, digest: str, *, uploaded: bool) -> Path:
        """Copy in an analysis that cannot be saved where it is, without its old paths."""
        analysis, result = read_analysis(path), storage.free_path(self.folder, name)
        provenance = {
            k: v for k, v in analysis.provenance.items() if k not in (*PATH_KEYS, "score")
        }
        settings = analysis.settings
        if uploaded:
            settings = settings | {"checkpoint": None}
        else:
            provenance["copy_of_sha256"] = digest
            if recording := recording_of(path, analysis, self.folder):
                provenance |= link_to(recording, result)
        write_analysis(result, replace(analysis, provenance=provenance, settings=settings))
        return result

    def _input_of(self, analysis: Path) -> Path | None:
        """Find among the inputs the recording of an older analysis, if it was tagged since."""
        recordings = (item.path for item in self.inputs if item.kind == Kind.AUDIO)
        names = {path.name for path in origin_of(analysis).paths}
        return next((p for p in recordings if p.name in names and is_made_from(analysis, p)), None)

    def _load(
        self, path: Path, recording: Path | None = None, sound: Sound | None = None
    ) -> Document:
        document = self._documents.get(id_of(path)) or Document(path, self.reading, self.folder)
        recording = recording or recording_of(path, document.analysis, self.folder)
        recording = recording or self._input_of(path)
        if sound or recording != document.recording:
            document.attach(recording, sound)
        for other in {*self._documents.values()} - {document}:
            other.attach(other.recording)
        try:
            document.sound(self.stage("Reading the audio"))
        # There is no recording, or it is a muted video. The curve can still be edited.
        except AvaError:
            document.attach(None)
        if not document.part:
            document.find_rival = partial(self._rival_of, path)
            if self.cast:
                self.stage("Following the score")
            document.follow(self.cast)
        self._documents[id_of(path)] = document
        return document


def _beside(path: Path) -> Path:
    return path.with_name(path.name + ANALYSIS_SUFFIX)
