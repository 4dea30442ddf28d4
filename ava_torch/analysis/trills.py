"""Which of the detected trills count, and what gives way to them.

A doubtful trill counts only on a note that the score marks with one. A trill that counts takes the
place of the vibrato and the slides that were detected in its beats. All that is dropped or cut is
recorded, and so comes back if the score is taken away or a person deletes the trill.
"""

from collections.abc import Sequence

from ava_torch.core.events import PORTAMENTO, SHORTEST_VIBRATO_S, TRILL, VIBRATO
from ava_torch.core.history import with_cuts
from ava_torch.core.records import Analysis, Region
from ava_torch.core.span import Span, remains, share_in
from ava_torch.core.timeline import Timeline
from ava_torch.following.line import parts_to_follow
from ava_torch.score.model import Score
from ava_torch.score.written import Marking
from ava_torch.trill.detect import SURE
from ava_torch.trill.measure import measure_trills


def with_trills(
    timeline: Timeline, analyses: Sequence[Analysis], written: Sequence[Span] = ()
) -> list[Analysis]:
    """Keep and measure the trills that count. ``written`` says when the score's are played."""
    analyses = [_without_doubtful_trills(own, written) for own in analyses]
    measured = measure_trills(timeline, [own.trills for own in analyses])
    kept = []
    for own, trills in zip(analyses, measured, strict=True):
        still = [t for t in trills if t.rate_hz is None and not t.edited and _was_detected(own)]
        kept.append(with_cuts(TRILL.put(own, trills), TRILL, dict.fromkeys(still, ())))
    return kept


def cut_at_trills(analysis: Analysis, *, all_vibratos: bool) -> Analysis:
    """Take the other events out of the trills. Labels give way only to a trill that a person set.

    Args:
        all_vibratos: Whether the vibratos were detected, and so give way to any trill.
    """
    if not analysis.trills:
        return analysis
    checked = [trill for trill in analysis.trills if trill.edited]
    trills = analysis.trills if all_vibratos else checked
    pieces: dict[Region, Sequence[Span]] = {
        vibrato: remains(Span(vibrato.start_s, vibrato.end_s), trills, SHORTEST_VIBRATO_S)
        for vibrato in analysis.vibratos
        if not vibrato.edited and share_in(vibrato, trills) > 0
    }
    trills = analysis.trills if _was_detected(analysis) else checked
    beats = [s for s in analysis.portamenti if not s.edited and share_in(s, trills) > 0.5]
    return with_cuts(with_cuts(analysis, VIBRATO, pieces), PORTAMENTO, dict.fromkeys(beats, ()))


def doubts_settled_by(score: Score, matched: Analysis) -> list[Span]:
    """The notes that have a trill in the score, and a trill that was too doubtful to count."""
    assert matched.match is not None
    doubtful = [cut for cut in matched.cuts if cut.kind == TRILL.name]
    if not doubtful:
        return []
    part = parts_to_follow(score)[matched.match.part - 1]
    marked = {note.id for note in part.written if Marking.TRILL in note.markings}
    notes = (
        Span(note.start_s, note.end_s)
        for note in matched.match.notes
        if note.id in marked and note.start_s is not None and note.end_s is not None
    )
    return [note for note in notes if share_in(note, doubtful) > 0]


def _without_doubtful_trills(analysis: Analysis, written: Sequence[Span]) -> Analysis:
    """A vibrato that a person set overrules a detected trill, however sure that is."""
    if not _was_detected(analysis):
        return analysis
    checked = [vibrato for vibrato in analysis.vibratos if vibrato.edited]

    def counts(trill: Region) -> bool:
        is_sure = trill.confidence is None or trill.confidence >= SURE
        return (is_sure or share_in(trill, written) > 0.5) and share_in(trill, checked) < 0.5

    dropped = [trill for trill in analysis.trills if not trill.edited and not counts(trill)]
    return with_cuts(analysis, TRILL, dict.fromkeys(dropped, ()))


def _was_detected(analysis: Analysis) -> bool:
    return "vibrato" in analysis.settings
