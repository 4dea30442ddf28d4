"""The server's side of the Transfer view: the styles on offer, and applying them."""

from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from ava_torch.core.curve import PitchCurve
from ava_torch.core.records import SLIDE_TYPES, Analysis
from ava_torch.core.span import Span
from ava_torch.editor import scores
from ava_torch.editor.calls import Values
from ava_torch.editor.document import Document
from ava_torch.editor.scores import PlayedLine
from ava_torch.editor.shaping import AS_PLAYED, AS_WRITTEN, Entry
from ava_torch.editor.sound import Sound, Stem, playable
from ava_torch.editor.storage import ScorePart
from ava_torch.editor.views import instrument_title, shown
from ava_torch.editor.workspace import Workspace
from ava_torch.io.audio.files import Audio
from ava_torch.io.options import INSTRUMENT_NAMES
from ava_torch.store.provenance import file_digest
from ava_torch.synthesis import load_instrument
from ava_torch.transfer import STYLE_NAMES, Style, learn_style, load_style, restyle, write_style
from ava_torch.transfer.perform import MAX_AMOUNT
from ava_torch.transfer.render import Played, PlayedCurve, Treatment
from ava_torch.transfer.shapes import NewSlide, NewVibrato, Restyled, Shape, Shaped, apply_shapes
from ava_torch.transfer.soloist import is_accompanied, silent_in_rests
from ava_torch.transfer.style_file import is_style_file

_STYLES = ".styles"
_STYLE_SUFFIX = ".style.json"
_RANGES = {
    "vibrato": {"extent_st": (0, 3), "rate_hz": (1, 15), "onset_s": (0, 600)},
    "slide": {"duration_s": (0, 3), "sliding_s": (0, 3)},
}


@dataclass(frozen=True)
class Choice:
    """A style's key, and the other arguments of `restyle`."""

    style: str
    amount: float
    seed: int
    vibrato: bool
    portamento: bool
    dynamics: bool


class Transfer(NamedTuple):
    """A document with its transfer worked out. With no instrument, the recording itself is bent.

    Attributes:
        line: For a part of a score, how it is played before its passages are shaped.
        treatment: What is done to the recording, or ``None`` if none of its sound is kept.
    """

    document: Document
    shaped: Shaped
    is_local: bool
    instrument: str
    line: PlayedLine | None
    treatment: Treatment | None

    @property
    def curve(self) -> PlayedCurve:
        document, passages = self.document, self.shaped.passages if self.is_local else None
        instrument = load_instrument(self.instrument or "plain")
        played = PlayedCurve(document.analysis, self.shaped.curve, None, instrument, passages)
        if self.treatment is None:
            return played
        return replace(played, recording=document.recording, treatment=self.treatment)

    def both_versions(self, span: Span, stem: Stem = "all") -> Audio:
        """A passage as it was played in one channel, and transferred in the other."""
        source, new = self.document.analysis.pitch, self.curve
        if self.document.recording is None:
            return playable(*(Sound.of_curve(c, span, new.instrument) for c in (source, new.curve)))
        sound = self.document.sound()
        if stem == "all" and self.treatment in (None, "bend all"):
            return playable(sound.cut(span), self._transferred(sound, span))
        stems = sound.stems(source, span)
        before = stems[stem].cut(span)
        if stem == "accompaniment":
            return playable(before, before)
        new_line = self._transferred(stems["line"], span)
        if stem == "line":
            return playable(before, new_line)
        if self.treatment == "bend line":
            return playable(before, before.remixed(stems["line"].cut(span), new_line))
        return playable(before, stems["accompaniment"].cut(span).with_sound(new_line))

    def _transferred(self, sound: Sound, span: Span) -> Sound:
        """A passage of the recording or of its line, bent or played on the instrument."""
        new, rate = self.curve, sound.sample_rate
        if not self.instrument:
            return sound.changed(self.document.analysis.pitch, new.bent_to, span)
        if self.treatment is None:
            return Sound.of_curve(new.curve, span, new.instrument, rate)
        played = Sound.of_curve(silent_in_rests(new.curve), span, new.instrument, rate)
        return played.as_loud_as(sound.cut(span))


class Restyler:
    """Applies styles and instruments to documents. The page knows them by keys, not by paths."""

    def __init__(self, workspace: Workspace) -> None:
        self.workspace = workspace
        sources = filter(None, (*INSTRUMENT_NAMES, workspace.instrument))
        self.instruments = {instrument_title(source): source for source in sources}
        self._style = lru_cache(maxsize=16)(self._style_of)
        # The same result is asked for to draw it, to play it, and to change it again.
        self._shaped = lru_cache(maxsize=8)(self._shaped_by)
        self._line = lru_cache(maxsize=8)(self._line_of)

    def offers(self) -> dict[str, str]:
        """Each style's name, by its key. Those from a user's files are kept with their work."""
        kept = {key: shown(p.name.removesuffix(_STYLE_SUFFIX)) for key, p in self._kept().items()}
        return {name: name.capitalize() for name in STYLE_NAMES} | {"own": "Its own"} | kept

    def add_style(self, path: Path) -> str:
        """Store a style file, or the style of a performance, and return its key."""
        workspace, key = self.workspace, file_digest(path)[:16]
        with workspace.working():
            if is_style_file(path):
                style = load_style(path)
            else:
                style = learn_style([workspace.analyse(workspace.corrected(path) or path)[0]])
        name = path.name.removesuffix(_STYLE_SUFFIX) + _STYLE_SUFFIX
        write_style(self._kept().get(key) or workspace.folder / _STYLES / key / name, style)
        self._style.cache_clear()
        self._shaped.cache_clear()
        self._line.cache_clear()
        return key

    def choice(self, values: Values) -> Choice:
        return Choice(
            values.choice("style", self.offers()),
            amount=values.number("amount", 0, MAX_AMOUNT),
            seed=int(values.number("seed", 0, 2**32)),
            vibrato=values.flag("vibrato"),
            portamento=values.flag("portamento"),
            dynamics="dynamics" in values.raw and values.flag("dynamics"),
        )

    def entry(self, values: Values) -> Entry:
        """Check a shape from a request, and return it in its stored form."""
        kind = values.choice("kind", ("style", *_RANGES))
        settings: dict[str, Any] = vars(self.choice(values)) if kind == "style" else {}
        if kind == "slide" and values.raw.get("slide_type") is not None:
            settings["slide_type"] = values.choice("slide_type", SLIDE_TYPES)
        ranges = _RANGES.get(kind, {})
        if kind == "slide":  # Its time is given in one of two ways.
            name = "duration_s" if "duration_s" in values.raw else "sliding_s"
            ranges = {name: ranges[name]}
        numbers = {name: values.number(name, *ends) for name, ends in ranges.items()}
        return {"kind": kind, **vars(values.span()), **settings, **numbers}

    def instrument_title(self, document: Document) -> str:
        first, title = self.workspace.instrument, document.shaping.instrument
        if title is not None and title in ("", *self.instruments):
            return title
        return first and instrument_title(first)

    def transfer(self, document: Document, request: Values) -> Transfer:
        """The saved transfer, with any style or instrument that the request names in its place."""
        shaping = document.shaping
        whole = self.choice(request if "style" in request.raw else Values(shaping.whole))
        entries = tuple(tuple(self.entry(Values(entry)).items()) for entry in shaping.shapes)
        title = self.instrument_title(document)
        if "instrument" in request.raw:
            title = request.choice("instrument", ("", *self.instruments))
        is_local = replace(whole, seed=0, dynamics=False) == Choice(**AS_PLAYED)
        shaped = self._shaped(document.part, document.analysis, whole, entries)
        line = document.part and self._line(document.part, document.analysis, whole)
        style = self._style(whole.style) if document.part else None
        instrument = self.instruments.get(title, style.instrument if style else "")
        treatment = _treatment(document, instrument, request)
        return Transfer(document, shaped, is_local, instrument, line, treatment)

    def played(self, document: Document, request: Values) -> Played:
        """What to render. For a score this is all of it, with the work on each of its parts."""
        transfer = self.transfer(document, request)
        if not (own := document.part):
            return transfer.curve
        transfers = {own.number: transfer}
        for number in range(1, len(scores.part_names(own.score)) + 1):
            if number not in transfers and (part := own._replace(number=number)).analysis.exists():
                other = self.workspace.open_part(part)
                if (
                    other.analysis.edited
                    or other.shaping.shapes
                    or other.shaping.whole not in (AS_PLAYED, AS_WRITTEN)
                ):
                    transfers[number] = self.transfer(other, Values({}))
        shaped = {number: (t.line, t.shaped.curve) for number, t in transfers.items() if t.line}
        return scores.played(own.score, shaped, transfer.curve.instrument)

    def _line_of(self, part: ScorePart, analysis: Analysis, whole: Choice) -> PlayedLine:
        return scores.play_part(part, analysis, **self._options(vars(whole)))

    def _shaped_by(
        self,
        part: ScorePart | None,
        analysis: Analysis,
        whole: Choice,
        entries: tuple[tuple[tuple[str, Any], ...], ...],
    ) -> Shaped:
        shapes = [self._shape(dict(entry)) for entry in entries]
        if part:

            def in_style(_: Analysis, **options: Any) -> PitchCurve:
                return scores.play_part(part, analysis, **options).curve

            return apply_shapes(analysis, self._line(part, analysis, whole).curve, shapes, in_style)
        if not shapes:
            return Shaped(restyle(analysis, **self._options(vars(whole))), ())
        return apply_shapes(analysis, self._shaped(None, analysis, whole, ()).curve, shapes)

    def _shape(self, fields: dict[str, Any]) -> Shape:
        if (kind := fields.pop("kind")) == "style":
            return Restyled(**self._options(fields))
        return NewVibrato(**fields) if kind == "vibrato" else NewSlide(**fields)

    def _options(self, fields: dict[str, Any]) -> dict[str, Any]:
        return fields | {"style": self._style(fields["style"])}

    def _style_of(self, key: str) -> Style | None:
        return None if key == "own" else load_style(self._kept().get(key, key))

    def _kept(self) -> dict[str, Path]:
        paths = sorted((self.workspace.folder / _STYLES).glob(f"*/[!.]*{_STYLE_SUFFIX}"))
        return {path.parent.name: path for path in paths}


def _treatment(document: Document, instrument: str, request: Values) -> Treatment | None:
    if document.recording is None:
        return None
    if not instrument:
        return "bend line" if is_accompanied(document.analysis) else "bend all"
    is_kept = "keep_accompaniment" in request.raw and request.flag("keep_accompaniment")
    return "replace line" if is_kept else None
