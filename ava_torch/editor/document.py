"""An open analysis: its file, its history and its sound."""

import hashlib
import logging
import os
import threading
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from shlex import quote

from ava_torch.analysis.derivation import with_current_measures
from ava_torch.analysis.following import on_score
from ava_torch.analysis.score import Cast, remembered_cast, score_link
from ava_torch.core.errors import AvaError
from ava_torch.core.records import Analysis
from ava_torch.corpus.tables import update_tables
from ava_torch.editor.corrections import Correction
from ava_torch.editor.shaping import AS_PLAYED, AS_WRITTEN, Shaping, read_shaping, write_shaping
from ava_torch.editor.sound import Report, Sound
from ava_torch.editor.storage import part_of
from ava_torch.ensemble.align import ScoreMismatch
from ava_torch.io.analysis import read_analysis, write_analysis
from ava_torch.io.options import ReadOptions
from ava_torch.io.paths import FileState, real_path, state_of
from ava_torch.store.origin import origin_of, shaping_path

_LOG = logging.getLogger(__name__)
_HISTORY = 500


def id_of(path: Path) -> str:
    """The id by which the page knows a file. It is the same in every run, and reveals no path."""
    return hashlib.sha256(os.fsencode(real_path(path))).hexdigest()[:16]


@dataclass(frozen=True)
class Step:
    """A change that can be undone or redone, with the analysis or shaping that would restore it."""

    name: str
    state: Analysis | Shaping
    correction: Correction | None


class Document:
    """An open analysis. Each change is saved first, so the page never shows unsaved work.

    Attributes:
        recording: The audio that was analysed, if it is at hand.
        part: Whose line it is, if it is from a score.
        results: The folder where the editor saves new work.
        cast: The score that its match is kept up with.
        find_rival: Looks for another file that holds this performance's corrections.
        mismatch: Why it does not follow the score that was given.
    """

    def __init__(self, path: Path, reading: ReadOptions, results: Path) -> None:
        self.path = path
        self.results = results
        self._stale_tables: dict[Path, FileState] = {}
        self._reading = reading
        self.recording: Path | None = None
        self.part = part_of(path)
        self.cast: Cast | None = None
        self.find_rival: Callable[[], Path | None] = lambda: None
        self.mismatch = ""
        self.past: deque[Step] = deque(maxlen=_HISTORY)
        self.future: deque[Step] = deque()
        self._lock = threading.RLock()
        self._sound_lock = threading.Lock()
        self._sound: Sound | None = None
        self._stamp = _stamp_of(self.path)
        # What is shown is what is stored, on the score if there is one.
        self._stored = read_analysis(path)
        self._analysis = with_current_measures(self._stored)
        self.shaping = self._saved_shaping()

    @property
    def reading(self) -> ReadOptions:
        """How to read its recording, which is in the channel that was analysed."""
        channel = origin_of(self.path).channel
        return self._reading if channel is None else replace(self._reading, channel=channel or None)

    @property
    def revision(self) -> str:
        """A token that changes with every edit, so a page can tell whether its last one arrived."""
        return f"{_stamp_of(self.path)} {_stamp_of(shaping_path(self.path))}"

    @property
    def analysis(self) -> Analysis:
        """The analysis as it is on disk, where another program may have replaced it."""
        with self._lock:
            self._reload_if_changed()
            return self._analysis

    @property
    def stale_tables(self) -> list[Path]:
        """The tables of ``ava analyze`` that lack a correction, until they are written again."""
        return [table for table, state in self._stale_tables.items() if state_of(table) == state]

    def change(
        self, name: str, edit: Callable[[Analysis], Analysis], correction: Correction | None = None
    ) -> None:
        with self._lock:
            before, stored = self.analysis, self._stored
            if not stored.edited and (rival := self.find_rival()):
                raise AvaError(f"this has been corrected meanwhile, in {rival}. Open it again.")
            self._save(self._on_score(edit(before)))
            self.past.append(Step(name, stored, correction))
            self.future.clear()

    def follow(self, cast: Cast | None) -> None:
        """Show the analysis on a score, by default on the one that it was saved with.

        A new match is saved only together with the next correction.
        """
        with self._lock:
            self._reload_if_changed()
            self.cast = cast or remembered_cast(self.path, self._stored)
            self._show(self._stored)

    def reshape(self, name: str, edit: Callable[[Shaping], Shaping]) -> None:
        with self._lock:
            self._reload_if_changed()
            before = self._replace_shaping(edit(self.shaping))
            self.past.append(Step(name, before, None))
            self.future.clear()

    def undo_or_redo(self, *, back: bool) -> Correction | None:
        """Undo or redo one change, if there is one."""
        source, target = (self.past, self.future) if back else (self.future, self.past)
        with self._lock:
            self._reload_if_changed()
            if not source:
                return None
            step = source[-1]
            if isinstance(step.state, Shaping):
                target.append(replace(step, state=self._replace_shaping(step.state)))
            else:
                # A recording that was attached since stays. Otherwise the file is as it was, so
                # undoing every correction leaves a run's result untouched.
                stored = self._stored
                links = {k: v for k, v in stored.provenance.items() if k.startswith("recording")}
                self._save(
                    replace(step.state, provenance=step.state.provenance | links), is_new=False
                )
                target.append(replace(step, state=stored))
            source.pop()
            return step.correction

    def add_provenance(self, provenance: dict[str, str]) -> None:
        """Add to the provenance, which undoing leaves alone."""
        with self._lock:
            self._reload_if_changed()
            stored = self._stored
            self._save(replace(stored, provenance=stored.provenance | provenance), is_new=False)

    def sound(self, report: Report = lambda _: None) -> Sound:
        with self._sound_lock:
            if self.recording is None:
                raise AvaError("this analysis has no recording.")
            self._sound = self._sound or Sound.read(self.recording, self.reading, report)
            return self._sound

    def attach(self, recording: Path | None, sound: Sound | None = None) -> None:
        """Set the recording.

        Without ``sound``, its samples are freed until they are next needed.
        """
        with self._sound_lock:
            self.recording, self._sound = recording, sound

    def reload(self) -> None:
        """Read the analysis anew, and keep its history."""
        with self._lock:
            self._reload_if_changed()
            self._show(read_analysis(self.path))

    def _saved_shaping(self) -> Shaping:
        return read_shaping(shaping_path(self.path), AS_WRITTEN if self.part else AS_PLAYED)

    def _reload_if_changed(self) -> None:
        if (stamp := _stamp_of(self.path)) in (None, self._stamp):
            return
        stored, self._stamp = read_analysis(self.path), stamp
        # It may now be the analysis of another take, with other shapes and another sound.
        self.shaping, self._sound = self._saved_shaping(), None
        self.past.clear()
        self.future.clear()
        self._show(stored)

    def _show(self, stored: Analysis) -> None:
        shown = self._on_score(with_current_measures(stored), is_listening=True)
        self._stored, self._analysis = stored, shown

    def _on_score(self, analysis: Analysis, *, is_listening: bool = False) -> Analysis:
        self.mismatch = ""
        if self.cast is None:
            return analysis
        line = origin_of(self.path).line
        part = next((n for n in self.cast.parts if line == f"part{n}"), self.cast.soloist)
        recording = self.sound().waveform if is_listening and self.recording else None
        try:
            return on_score(analysis, self.cast.score, part, recording)
        except ScoreMismatch as error:
            self.mismatch = f"This does not match the score: {error}."
            return analysis

    def _save(self, analysis: Analysis, *, is_new: bool = True) -> None:
        if is_new and self.cast and not self.mismatch:
            link = score_link(self.cast, self.path)
            analysis = replace(analysis, provenance=analysis.provenance | link)
        write_analysis(self.path, analysis)
        before, self._stamp = self._analysis, _stamp_of(self.path)
        if is_new:
            self._stored = self._analysis = analysis
        else:
            self._show(analysis)
        if not self.part:
            self._update_tables(before)

    def _update_tables(self, before: Analysis) -> None:
        """Put a correction into the tables of the run that made this analysis.

        Those tables lie as many folders above the analysis as its source's name has parts.
        """
        path, depth = real_path(self.path), len(Path(before.source).parts) or 1
        for folder in {*path.parents[:depth], real_path(self.results)} & {*path.parents}:
            for table in update_tables(folder, path, before, self._analysis):
                if table not in self.stale_tables:
                    _LOG.warning(
                        f"{table} is out of date, as it lacks your correction. To write it again, "
                        f"run `ava analyze {quote(str(folder))} -o {quote(str(folder))}`."
                    )
                self._stale_tables = self._stale_tables | {table: state_of(table)}

    def _replace_shaping(self, shaping: Shaping) -> Shaping:
        """Save a new shaping, and return the previous one."""
        write_shaping(shaping_path(self.path), shaping)
        before, self.shaping = self.shaping, shaping
        return before


def _stamp_of(path: Path) -> tuple[int, int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None  # The file was deleted meanwhile. The next change writes it again.
    return status.st_ino, status.st_mtime_ns, status.st_size
