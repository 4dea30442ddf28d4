"""The one place where notes, events, measures and the match with a score are derived.

They follow from what was heard, which is the tracked curve and the detected events, and from the
corrections. Every command, the editor and the Python API come through `derive`:

1. What an earlier derivation cut, dropped or mended is taken back.
2. The trills are settled, and each is held on its main note. The notes are then found, the vibratos
   are cut at them, and every event is measured.
3. With a score, the notes are matched to the written ones. The score then confirms doubtful trills,
   mends octaves and parts repeated notes, and the events that this touches are measured again.

A person's corrections overrule each step.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial

import torch

from ava_torch.analysis.cutting import cut_at, edges_between, is_held
from ava_torch.analysis.notes import Line, find_notes, with_set_notes
from ava_torch.analysis.trills import cut_at_trills, doubts_settled_by, with_trills
from ava_torch.core.curve import PitchCorrection
from ava_torch.core.errors import UsageError
from ava_torch.core.events import PORTAMENTO, VIBRATO
from ava_torch.core.history import (
    drawn_notes,
    octave_shift,
    with_corrections,
    with_cuts,
    without_cuts,
)
from ava_torch.core.match import Match
from ava_torch.core.records import Analysis, Note, Portamento, Region, Vibrato
from ava_torch.core.span import Span, apart, overlapping, shared_s, touches
from ava_torch.core.timeline import Timeline
from ava_torch.following.follower import with_best_match
from ava_torch.portamento.gestures import with_gestures
from ava_torch.portamento.measure import measure_portamenti, with_current_slides
from ava_torch.score.model import Score
from ava_torch.trill.measure import measure_trills, without_trills
from ava_torch.vibrato.audibility import is_audible
from ava_torch.vibrato.measure import measure_vibratos

# About 25 minutes of music: enough to spread the cost of each call, and small in memory.
_GROUP_FRAMES = 2**18
_SMALLEST_SLIDE_ST = 0.5


def derive(
    analyses: Sequence[Analysis], score: Score | None = None, *, part: int | None = None
) -> list[Analysis]:
    """Derive the notes, events, measures and match again, after a correction of any kind.

    Nothing is detected again, and deriving twice changes nothing.

    Args:
        analyses: Each is derived on its own device, and as if it were alone.
        score: The score that all of them play. Without it they have no match, and their pins wait
            in ``earlier_match``.
        part: Which of its pitched parts is played, as in `ava_torch.following.follow`.

    Returns:
        An analysis for each, in their order.

    Examples:
        >>> from dataclasses import replace
        >>> (changed,) = derive([replace(analyze("erhu.wav"), edited_notes=(Span(0.5, 3.0),))])
        >>> (0.5, 3.0) in [(note.start_s, note.end_s) for note in changed.notes]
        True
    """
    derived = on_timelines(_with_notes_and_measures, [_underived(own) for own in analyses])
    if score is None:
        return derived
    return [
        with_score(own, score, partial(with_best_match, score=score, part=part)) for own in derived
    ]


def with_score(analysis: Analysis, score: Score, match: Callable[[Analysis], Analysis]) -> Analysis:
    """Bring a derived analysis onto a score, given the function that matches its notes."""
    matched = match(analysis)
    if written := doubts_settled_by(score, matched):
        work = partial(_with_notes_and_measures, written_trills=written)
        (analysis,) = on_timelines(work, [_underived(analysis)])
        matched = match(analysis)
    mended = with_mends(analysis, matched)
    if mended.trills and mended.corrections != analysis.corrections:
        (trills,) = measure_trills(Timeline.join([mended.pitch]), [mended.trills])
        mended = replace(mended, trills=trills)
    return mended


def take_back(analysis: Analysis, corrections: Iterable[PitchCorrection]) -> Analysis:
    """Take back corrections of the pitch, and derive the analysis again without a score.

    Args:
        analysis: Any analysis.
        corrections: Some of its ``corrections``.

    Returns:
        The analysis, marked as edited. Where nothing else corrects it, its curve is as tracked.

    Examples:
        >>> analysis = analyze("accompanied.wav")
        >>> take_back(analysis, analysis.corrections).corrections
        ()
    """
    if (gone := set(corrections)) - set(analysis.corrections):
        raise UsageError("that is not a correction of this analysis. Choose from its corrections.")
    # The warning about wow says that it was taken out.
    codes = {correction.by for correction in gone}
    warnings = tuple(warning for warning in analysis.warnings if warning.code not in codes)
    analysis = with_corrections(analysis, without=gone)
    return derive([replace(analysis, edited=True, warnings=warnings)])[0]


def on_timelines(
    work: Callable[[Timeline, Sequence[Analysis]], list[Analysis]], analyses: Sequence[Analysis]
) -> list[Analysis]:
    """Do some work on all the analyses, in groups whose curves are laid end to end."""
    groups: dict[object, list[int]] = defaultdict(list)
    frames: dict[object, int] = defaultdict(int)
    for index, curve in enumerate(analysis.pitch for analysis in analyses):
        kind = curve.hop_s, curve.f0_hz.device, curve.f0_hz.dtype
        groups[kind, frames[kind] // _GROUP_FRAMES].append(index)
        frames[kind] += curve.frames
    done: dict[int, Analysis] = {}
    for indices in groups.values():
        own = [analyses[index] for index in indices]
        with torch.inference_mode():
            results = work(Timeline.join([analysis.pitch for analysis in own]), own)
        done.update(zip(indices, results, strict=True))
    return [done[index] for index in range(len(analyses))]


def without_match(analysis: Analysis) -> Analysis:
    """Set the match aside, and take back its mends of octaves. Nothing is derived again."""
    if (match := analysis.match) is None:
        return analysis
    analysis = with_corrections(analysis)  # An older analysis has yet to record them.
    mends = (c for c in analysis.corrections if c.by == "score" and c.shift_st is not None)
    pinned = {pin.id for pin in match.pins}
    notes = tuple(note for note in match.notes if note.id in pinned)
    earlier = Match(
        score=match.score,
        part=match.part,
        notes=notes,
        pins=match.pins,
        heard_octaves=match.heard_octaves,
    )
    return replace(with_corrections(analysis, without=mends), match=None, earlier_match=earlier)


def without_score(analysis: Analysis) -> Analysis:
    """`without_match`, and also take back the notes that its score helped to find."""
    analysis = without_match(analysis)
    drawn = drawn_notes(analysis)
    return with_corrections(analysis, without=drawn) if drawn else analysis


def _underived(analysis: Analysis) -> Analysis:
    analysis = without_cuts(without_match(analysis))
    # What was measured of a hand on video cannot be measured again from the pitch.
    is_seen = "hand" in analysis.settings
    vibratos = analysis.vibratos if is_seen else map(_unmeasured, analysis.vibratos)
    return PORTAMENTO.put(VIBRATO.put(analysis, vibratos), analysis.portamenti)


def _unmeasured(vibrato: Region) -> Region:
    start_s, end_s = vibrato.start_s, vibrato.end_s
    return Region(start_s, end_s, confidence=vibrato.confidence, edited=vibrato.edited)


def _with_notes_and_measures(
    timeline: Timeline, analyses: Sequence[Analysis], written_trills: Sequence[Span] = ()
) -> list[Analysis]:
    analyses = [
        cut_at_trills(own, all_vibratos=_has_detected_vibratos(own))
        for own in with_trills(timeline, analyses, written_trills)
    ]
    line = _line_of(timeline, analyses)
    cut = [
        cut_at(own, edges_between(_deciding_notes(own, notes)))
        for own, notes in zip(analyses, line.records, strict=True)
    ]
    analyses = _with_vibratos_measured(timeline, cut)
    if any(cut.kind == VIBRATO.name for own in analyses for cut in own.cuts):
        line = _line_of(timeline, analyses)
    slides = _measured_slides(line, analyses)
    return [
        _placed_in_notes(replace(own, notes=notes, portamenti=portamenti))
        for own, notes, portamenti in zip(analyses, line.records, slides, strict=True)
    ]


def _placed_in_notes(analysis: Analysis) -> Analysis:
    """Give each event the measures that depend on its notes."""

    def delayed(vibrato: Vibrato) -> Vibrato:
        notes = overlapping(analysis.notes, vibrato)
        note = max(notes, key=lambda own: shared_s(own, vibrato), default=None)
        delay_s = max(vibrato.start_s - note.start_s, 0.0) if note else None
        return replace(vibrato, delay_s=delay_s)

    slides = with_gestures(analysis.portamenti, analysis.notes)
    return replace(analysis, vibratos=tuple(map(delayed, analysis.vibratos)), portamenti=slides)


@torch.inference_mode()
def with_current_measures(analysis: Analysis) -> Analysis:
    """Measure the events of an earlier release's analysis again. Its notes stay as they are."""
    analysis = with_current_slides(analysis)
    # Vibratos that a program made up have no envelope, and keep the measures that it gave them.
    is_old = any(vibrato.delay_s is None and vibrato.envelope_st for vibrato in analysis.vibratos)
    if not is_old or "hand" in analysis.settings:
        return analysis
    (vibratos,) = measure_vibratos(Timeline.join([analysis.pitch]), [analysis.vibratos])
    return _placed_in_notes(replace(analysis, vibratos=tuple(vibratos)))


def _line_of(timeline: Timeline, analyses: Sequence[Analysis]) -> Line:
    vibratos = timeline.locate([own.vibratos for own in analyses])
    timeline = without_trills(timeline, [own.trills for own in analyses])
    line = find_notes(timeline, vibratos, [own.portamenti for own in analyses])
    return with_set_notes(line, [_set_notes(own) for own in analyses])


def _measured_slides(line: Line, analyses: Sequence[Analysis]) -> list[tuple[Portamento, ...]]:
    note_midi = line.notes.by_frame(line.flat.pitch_midi)
    return measure_portamenti(line.flat, [own.portamenti for own in analyses], note_midi)


def _set_notes(analysis: Analysis) -> list[Span]:
    """The notes whose times a person or the score has set."""
    drawn = apart(drawn_notes(analysis), *analysis.edited_notes, *analysis.edited_pitch)
    return [*analysis.edited_notes, *drawn]


def _deciding_notes(analysis: Analysis, notes: Sequence[Note]) -> list[Note]:
    """The notes at which vibratos are cut. Labels are cut only at the notes that were set."""
    starts_s = {span.start_s for span in _set_notes(analysis)}
    is_detected = _has_detected_vibratos(analysis)
    return [note for note in notes if note.start_s in starts_s or (is_detected and is_held(note))]


def _has_detected_vibratos(analysis: Analysis) -> bool:
    """Whether they were detected in the curve, and not labelled, seen or judged note by note."""
    settings = analysis.settings
    return "vibrato" in settings and "hand" not in settings and "note_detector" not in settings


def _with_vibratos_measured(timeline: Timeline, analyses: Sequence[Analysis]) -> list[Analysis]:
    """Measure those that have no measures. Drop the detections that nobody could hear."""
    waiting = [[v for v in own.vibratos if not isinstance(v, Vibrato)] for own in analyses]
    measured = []
    for own, new in zip(analyses, measure_vibratos(timeline, waiting), strict=True):
        own = VIBRATO.put(own, [*(v for v in own.vibratos if isinstance(v, Vibrato)), *new])
        inaudible = [v for v in new if not v.edited and not is_audible(v)]
        dropped = inaudible if _has_detected_vibratos(own) else []
        measured.append(with_cuts(own, VIBRATO, dict.fromkeys(dropped, ())))
    return measured


@torch.inference_mode()
def with_mends(analysis: Analysis, matched: Analysis) -> Analysis:
    """Finish ``matched``, which is a derived ``analysis`` with the notes and match of a score."""
    assert matched.match is not None
    mends = matched.match.octave_mends
    new_edges_s = edges_between(filter(is_held, matched.notes))
    new_edges_s -= edges_between(filter(is_held, analysis.notes))
    matched = cut_at(matched, new_edges_s)
    if mends:
        shifts = (octave_shift(mend, mend.shift_st) for mend in mends)
        matched = replace(
            with_corrections(replace(matched, match=None), shifts), match=matched.match
        )
        vibratos = (_unmeasured(v) if touches(v, mends) else v for v in matched.vibratos)
        matched = VIBRATO.put(matched, vibratos)
    if mends or matched.cuts != analysis.cuts:
        timeline = Timeline.join([matched.pitch])
        (matched,) = _with_vibratos_measured(timeline, [matched])
        if any(touches(slide, mends) for slide in matched.portamenti):
            matched = _with_mended_slides(matched, _line_of(timeline, [matched]), mends)
    return _placed_in_notes(replace(matched, earlier_match=None))


def _with_mended_slides(analysis: Analysis, line: Line, mends: Sequence[Span]) -> Analysis:
    """Measure the slides at the mends again, and drop those that were only an octave error."""
    pairs = zip(analysis.portamenti, *_measured_slides(line, [analysis]), strict=True)
    slides = [new if touches(old, mends) else old for old, new in pairs]
    still = [
        slide
        for slide in slides
        if touches(slide, mends) and not slide.edited
        if (slide.interval_st or 0) < _SMALLEST_SLIDE_ST
    ]
    return with_cuts(PORTAMENTO.put(analysis, slides), PORTAMENTO, dict.fromkeys(still, ()))
