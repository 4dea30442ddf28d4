"""What the report shows of a comparison on its score. Call `score_pages` inside ``theme()``."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

from ava_torch.comparison.excerpts import Tally
from ava_torch.comparison.players import Groups
from ava_torch.comparison.renditions import NoteAsPlayed
from ava_torch.comparison.study import Edition, Excerpt, PartStudy, part_studies
from ava_torch.core.errors import AvaError
from ava_torch.core.match import MatchedNote
from ava_torch.following import describe
from ava_torch.plot.engraving import Engraver
from ava_torch.plot.score_figures import plot_curves, plot_whole_grid, version_colors
from ava_torch.plot.staves import describe_note, draw_staves
from ava_torch.plot.theme import data_url

_LOG = logging.getLogger(__name__)
_MOST_COLUMNS = 32
_MOST_SLIDES_LISTED = 5
_LIGHTEST_SHADE, _DARKEST_SHADE = 0.12, 0.75
_SIGNS = {"wrong": "✗", "missed": "?", "unmatched": "?", "covered": "·"}


class GridCell(NamedTuple):
    """A written note in one reading.

    Attributes:
        sign: The type of the slide into it, or why it was not heard.
        shade: The opacity that stands for its vibrato's extent, or 0 without one.
    """

    sign: str
    is_heard: bool
    shade: float
    tooltip: str


class NoteGrid(NamedTuple):
    """Readings against written notes. ``rows`` has each reading's label and cells."""

    bars: list[list[MatchedNote]]
    rows: list[tuple[str, list[GridCell]]]


class ExcerptPage(NamedTuple):
    """``staves`` has an SVG element for each line of the score, and ``curves`` is a data URL."""

    title: str
    staves: list[str]
    grids: list[NoteGrid]
    curves: str | None


class PartPage(NamedTuple):
    """The pages of one part.

    Attributes:
        note_names: By id, as the score spells them.
        most_slid: The notes that most players slide into, from the commonest on.
        whole_grid: A data URL, unless the excerpts show every note.
        descriptions: What each version plays, by its label.
    """

    study: PartStudy
    note_names: dict[str, str]
    most_slid: list[Tally]
    whole_grid: str | None
    excerpts: list[ExcerptPage]
    descriptions: dict[str, str]


@dataclass(frozen=True)
class ScorePages:
    """The pages of all parts. If nothing could be engraved, ``remark`` says why."""

    edition: Edition
    parts: list[PartPage]
    remark: str


def score_pages(groups: Groups, edition: Edition) -> ScorePages:
    parts, remark = [], ""
    for number, study in enumerate(part_studies(groups, edition), 1):
        try:
            staves = list(engrave(study, edition, f"part{number}"))
        except AvaError as error:
            # The rest of the report is still worth having.
            remark = f"The score is not engraved: {error}"
            staves = [[] for _ in study.excerpts]
        parts.append(_part_page(study, edition, staves))
    if remark:
        _LOG.warning(remark)
    return ScorePages(edition, parts, remark)


def engrave(study: PartStudy, edition: Edition, name: str) -> Iterator[list[str]]:
    """For each excerpt, its lines as SVG elements, whose ids all start with ``name``."""
    engraver = Engraver(edition.notation, study.versions[0].rendition.notes[0].written.id)
    ties, bars = edition.notation.tied_notes(), edition.score.bars
    for number, excerpt in enumerate(study.excerpts, 1):
        systems = engraver.systems(excerpt.bars) if excerpt.readings else []
        yield [
            draw_staves(system, excerpt.readings, bars, ties, f"{name}-{number}-{line}")
            for line, system in enumerate(systems, 1)
        ]


def _part_page(study: PartStudy, edition: Edition, staves: Sequence[list[str]]) -> PartPage:
    bars, colors = edition.score.bars, version_colors(study.versions)
    names = edition.notation.note_names()
    excerpts = []
    for excerpt, lines in zip(study.excerpts, staves, strict=True):
        first, last = bars[excerpt.bars[0]], bars[excerpt.bars[-1]]
        start = first.number if first.movement == last.movement else first.label
        curves = plot_curves(excerpt, bars, colors, names) if excerpt.readings else None
        excerpts.append(
            ExcerptPage(
                title=f"Bar {last.label}"
                if start == last.number
                else f"Bars {start} to {last.label}",
                staves=lines,
                grids=list(_grids(excerpt, study.wide_extent_st)),
                curves=data_url(curves) if curves else None,
            )
        )
    slid = sorted((t for t in study.tallies.values() if t.sliding), key=lambda t: -t.sliding)
    shared = [tally for tally in slid if tally.sliding > 1]
    return PartPage(
        study=study,
        note_names=names,
        most_slid=(shared or slid)[:_MOST_SLIDES_LISTED],
        whole_grid=None if study.is_shown_whole else data_url(plot_whole_grid(study, bars)),
        excerpts=excerpts,
        descriptions={v.label: " ".join(describe(v.rendition.match)) for v in study.versions},
    )


def _grids(excerpt: Excerpt, darkest_st: float) -> Iterator[NoteGrid]:
    """Split an excerpt into grids that fit the page. Only a very long bar is divided."""
    blocks: list[list[list[MatchedNote]]] = []
    for _, in_bar in groupby(excerpt.notes, lambda note: note.bar):
        notes = list(in_bar)
        for start in range(0, len(notes), _MOST_COLUMNS):
            bar = notes[start : start + _MOST_COLUMNS]
            if not blocks or sum(map(len, blocks[-1])) + len(bar) > _MOST_COLUMNS:
                blocks.append([])
            blocks[-1].append(bar)
    for bars in blocks:
        ids = [note.id for bar in bars for note in bar]
        rows = [
            (reading.label, [_cell(reading.notes.get(name), darkest_st) for name in ids])
            for reading in excerpt.readings
        ]
        yield NoteGrid(bars, rows)


def _cell(note: NoteAsPlayed | None, darkest_st: float) -> GridCell:
    if note is None:
        return GridCell(sign="", is_heard=False, shade=0, tooltip="not played")
    row, shade = note.row, 0.0
    if note.has_vibrato:
        depth = min((row.vibrato_extent_st or 0) / darkest_st, 1)
        shade = max(_DARKEST_SHADE * depth, _LIGHTEST_SHADE)
    slide = "C" if row.slide_type == "continuous" else row.slide_type or ""
    sign = _SIGNS.get(row.status or "", slide)
    return GridCell(sign, note.is_heard, round(shade, 2), describe_note(note))
