"""What the page can ask of the server."""

from dataclasses import asdict, replace
from pathlib import Path

import torch
from starlette.exceptions import HTTPException
from starlette.responses import FileResponse, Response

from ava_torch.core.errors import AvaError, file_error
from ava_torch.core.events import EVENT_KINDS, PORTAMENTO, EventKind
from ava_torch.core.records import SLIDE_TYPES, is_leading_line
from ava_torch.core.settings import Settings
from ava_torch.core.span import Span
from ava_torch.editor import calls, following, lines, notes, pitch, scores, views
from ava_torch.editor.calls import Call
from ava_torch.editor.corrections import Correction, correct, relabel, retype, review
from ava_torch.editor.detecting import changed_settings, redetected
from ava_torch.editor.document import Document
from ava_torch.editor.exports import EXPORTS
from ava_torch.editor.restyling import Restyler
from ava_torch.editor.sound import STEMS, Sound, playable
from ava_torch.editor.storage import safe_name
from ava_torch.editor.suggestions import suggest
from ava_torch.editor.views import Json, describe
from ava_torch.editor.workspace import Workspace
from ava_torch.io.annotations.labels import read_labels
from ava_torch.io.audio.files import write_audio
from ava_torch.io.limits import MAX_TIME_S
from ava_torch.transfer.render import Played, write_played
from ava_torch.transfer.shapes import shapes_of

_NOT_OPEN = "That file is not open. Choose it under Open."
_OUTPUTS = {"audio": ".wav", "curve": ".csv", "midi": ".mid"}


class Api:
    """A method for each route of `ava_torch.editor.app`."""

    def __init__(self, workspace: Workspace) -> None:
        self.workspace = workspace
        self.restyler = Restyler(workspace)

    def overview(self, _: Call) -> Json:
        extras = {"styles": self._styles(), "upload_bytes": calls.UPLOAD_BYTES}
        first = self.workspace.instrument and views.instrument_title(self.workspace.instrument)
        instruments = {"instruments": list(self.restyler.instruments), "instrument": first}
        return views.describe_workspace(self.workspace) | extras | instruments

    def progress(self, _: Call) -> Json:
        return asdict(self.workspace.progress)

    def open(self, call: Call) -> Json:
        if (entry := self.workspace.entries().get(call.raw["id"])) is None:
            raise HTTPException(404, _NOT_OPEN)
        return describe(self.workspace.open(entry.path, entry.name))

    def open_upload(self, call: Call) -> Json:
        return describe(self.workspace.open_upload(call.upload))

    def open_part(self, call: Call) -> Json:
        if not (part := self._document(call).part):
            raise AvaError("only a score has parts.")
        number = int(call.number("part", 1, len(scores.part_names(part.score))))
        return describe(self.workspace.open_part(part._replace(number=number)))

    def attach(self, call: Call) -> Json:
        self.workspace.attach(document := self._document(call), call.upload)
        return describe(document)

    def document(self, call: Call) -> Json:
        return describe(self._document(call))

    def curves(self, call: Call) -> bytes:
        return views.curves_of(self._document(call).analysis)

    def peaks(self, call: Call) -> bytes:
        return self._document(call).sound().peaks()

    def spectrogram(self, call: Call) -> bytes:
        low, high = (call.number(name, -100, 200) for name in ("low_midi", "high_midi"))
        columns, rows = (int(call.number(name, 1, 2000)) for name in ("columns", "rows"))
        edges_midi = torch.linspace(high, low, rows + 1)
        pitches_midi = (edges_midi[1:] + edges_midi[:-1]) / 2
        return self._document(call).sound().picture(call.span(), pitches_midi, columns)

    def sound(self, call: Call) -> Response:
        """A passage as WAV. With a style, or ``shaped``, its second channel is the transfer.

        ``stem`` asks for a recording's line or its accompaniment alone.
        """
        document, span = self._document(call), call.span()
        stem = call.choice("stem", STEMS) if "stem" in call.raw else "all"
        if {"style", "shaped"} & call.raw.keys():
            audio = self.restyler.transfer(document, call).both_versions(span, stem)
        elif document.recording:
            sound, curve = document.sound(), document.analysis.pitch
            if stem != "all":
                sound = sound.stems(curve, span)[stem]
            audio = playable(
                sound.with_tone(curve, span) if "tone" in call.raw else sound.cut(span)
            )
        else:
            audio = playable(Sound.of_curve(document.analysis.pitch, span))
        write_audio(path := call.scratch / "sound.wav", audio)
        return FileResponse(path, media_type="audio/wav")

    def correct(self, call: Call) -> Json:
        spans = call.span_or_none("before"), call.span_or_none("after")
        if not any(spans):
            raise AvaError("a correction needs a span before it, after it, or both.")
        document, edit = self._document(call), Correction(_kind(call).name, *spans)
        document.change(edit.name, lambda analysis: correct(analysis, edit), edit)
        return describe(document)

    def slide_type(self, call: Call) -> Json:
        """Set a portamento's type. With no type, it is read from the pitch curve again."""
        document, span = self._document(call), call.span()
        chosen = call.choice("slide_type", SLIDE_TYPES) if call.raw.get("slide_type") else None
        focus = Correction(PORTAMENTO.name, span, span)
        document.change("changing a slide's type", lambda a: retype(a, span, chosen), focus)
        return describe(document)

    def review(self, call: Call) -> Json:
        document, kind, span = self._document(call), _kind(call), call.span()
        document.change("reviewing a passage", lambda analysis: review(analysis, kind, span))
        return describe(document)

    def correct_pitch(self, call: Call) -> Json:
        document, span = self._document(call), call.span()
        match call.choice("action", ("up", "down", "erase", "box", "restore")):
            case "restore":
                document.change("restoring the pitch", lambda a: pitch.restored(a, span))
            case "erase":
                document.change("erasing the pitch", lambda a: pitch.erased(a, span))
            case "box":
                ends = (call.number(name, -100, 200) for name in ("low_midi", "high_midi"))
                box, sound = lines.box_of(span, *ends), document.sound()
                document.change("tracking a passage", lambda a: pitch.retracked(a, sound, box))
            case way:
                octaves = 1 if way == "up" else -1
                document.change("shifting the pitch", lambda a: pitch.shifted(a, span, octaves))
        return describe(document)

    def candidates(self, call: Call) -> Json:
        document = self._document(call)
        found = lines.candidates(document.analysis.pitch, document.sound(), call.span())
        return {"candidates": [views.describe_line(line, *box[1:]) for box, line in found]}

    def correct_notes(self, call: Call) -> Json:
        document, span = self._document(call), call.span()
        match call.choice("action", ("split", "merge", "move")):
            case "split":
                document.change("splitting a note", lambda a: notes.split(a, span.start_s))
            case "merge":
                document.change("merging notes", lambda a: notes.merged(a, span))
            case _:
                before = call.part("before").span()
                document.change("moving a note", lambda a: notes.moved(a, before, span))
        return describe(document)

    def correct_match(self, call: Call) -> Json:
        """Pin a written note to a time.

        An empty id means no note, and ``unpin`` removes the pin.
        """
        document, time_s = self._document(call), call.number("time_s", -MAX_TIME_S, MAX_TIME_S)
        if document.cast is None or document.mismatch:
            raise AvaError("a match can be moved only with its score. Start with `--score FILE`.")
        if call.raw.get("unpin"):
            document.change("freeing a match", lambda a: following.unpinned(a, time_s))
        else:
            written_id = str(call.raw.get("written_id") or "") or None
            document.change("moving a match", lambda a: following.pinned(a, time_s, written_id))
        return describe(document)

    def suggestion(self, call: Call) -> Json:
        analysis = self._document(call).analysis
        return asdict(suggest(analysis, _kind(call), call.span()))

    def undo(self, call: Call) -> Json:
        undone = (document := self._document(call)).undo_or_redo(back=True)
        return describe(document, undone and Correction(undone.kind, undone.after, undone.before))

    def redo(self, call: Call) -> Json:
        redone = (document := self._document(call)).undo_or_redo(back=False)
        return describe(document, redone)

    def detect(self, call: Call) -> Json:
        document, kind = self._document(call), _kind(call)
        settings = self._settings(document, call)
        document.change(f"detecting {kind.plural}", lambda a: redetected(a, settings, [kind]))
        return describe(document)

    def track(self, call: Call) -> Json:
        document = self._document(call)
        if not (document.recording and is_leading_line(document.analysis)):
            raise AvaError("only the pitch of a solo recording can be tracked again.")
        settings = self._settings(document, call)
        with self.workspace.working():
            sound = document.sound()
            tracked = self.workspace.on_device(
                lambda loader: replace(loader, settings=settings).analysis(
                    sound.waveform, self.workspace.listening(sound)
                )
            )
            tracked = replace(tracked, pitch=tracked.pitch.to("cpu"))
            self.workspace.stage("Finding vibratos and portamenti")
            document.change(
                "tracking the pitch",
                lambda a: redetected(
                    pitch.with_corrections_of(a, tracked), settings, EVENT_KINDS.values()
                ),
            )
        return describe(document)

    def import_labels(self, call: Call) -> Json:
        document, kind = self._document(call), _kind(call)
        curve = document.analysis.pitch
        whole = Span(curve.start_s, curve.end_s)
        reading = self.workspace.reading
        if not (labels := read_labels(call.upload, kind.name, reading, within=whole, types=True)):
            raise file_error(call.upload, f"labels no {kind.plural}", "Choose another file")
        document.change("importing labels", lambda analysis: relabel(analysis, kind, labels))
        return describe(document)

    def export(self, call: Call) -> Path:
        document = self._document(call)
        return EXPORTS[call.choice("what", EXPORTS)].write(document, _stem(call, document))

    def add_style(self, call: Call) -> Json:
        return {"key": self.restyler.add_style(call.upload), "styles": self._styles()}

    def shape(self, call: Call) -> Json:
        """Set the style of the whole, the instrument, or a passage's shape; or clear a passage."""
        document, restyler = self._document(call), self.restyler
        match call.choice("kind", ("whole", "instrument", "clear", "style", "vibrato", "slide")):
            case "whole":
                whole = vars(restyler.choice(call))
                document.reshape("changing the style", lambda old: replace(old, whole=whole))
            case "instrument":
                title = call.choice("instrument", ("", *restyler.instruments))
                document.reshape("changing the instrument", lambda s: replace(s, instrument=title))
            case "clear":
                document.reshape("clearing a passage", lambda old: old.without(call.span()))
            case kind:
                entry = restyler.entry(call)
                document.reshape(f"shaping a {kind}", lambda old: old.with_shape(entry))
        return describe(document)

    def note(self, call: Call) -> Json:
        """The vibrato and the slide that a note has in the transferred curve."""
        document = self._document(call)
        curve = self.restyler.transfer(document, call).shaped.curve
        vibrato, slide = shapes_of(document.analysis, curve, call.span())
        return {"vibrato": vibrato, "slide": slide}

    def aimed(self, call: Call) -> bytes:
        return views.curve_bytes(self.restyler.transfer(self._document(call), call).shaped.curve)

    def transfer(self, call: Call) -> Path:
        document, what = self._document(call), call.choice("what", _OUTPUTS)
        if what == "curve":
            played: Played = self.restyler.transfer(document, call).curve
        else:
            played = self.restyler.played(document, call)
        key = call.raw.get("style", document.shaping.whole["style"])
        own = " shaped" if document.shaping.shapes or document.part else " scaled"
        stem = _stem(call, document, own if key == "own" else f" as {self.restyler.offers()[key]}")
        write_played(path := Path(f"{stem}{_OUTPUTS[what]}"), played)
        return path

    def _document(self, call: Call) -> Document:
        if (document := self.workspace.document(call.raw["id"])) is None:
            raise HTTPException(404, _NOT_OPEN)
        return document

    def _settings(self, document: Document, call: Call) -> Settings:
        checkpoint = self.workspace.loader.chosen.checkpoint
        return changed_settings(document.analysis, call.part("settings").raw, checkpoint)

    def _styles(self) -> list[Json]:
        return [{"key": key, "name": name} for key, name in self.restyler.offers().items()]


def _kind(call: Call) -> EventKind:
    return EVENT_KINDS[call.choice("kind", EVENT_KINDS)]


def _stem(call: Call, document: Document, ending: str = "") -> Path:
    return call.scratch / safe_name(views.name_of(document) + ending)
