"""A comparison as one HTML file that needs no network, no script and no other file."""

from collections.abc import Sequence
from itertools import chain, groupby
from os import PathLike

from jinja2 import Environment, PackageLoader, StrictUndefined

from ava_torch.comparison.differences import Difference
from ava_torch.comparison.measures import COMPARED, FREQUENCIES, MEASURES, in_use
from ava_torch.comparison.players import gestures_of, in_words, pooled, slide_types_of
from ava_torch.comparison.result import Comparison
from ava_torch.comparison.statistics import describe
from ava_torch.comparison.trends import Trend
from ava_torch.core.events import EVENT_KINDS
from ava_torch.core.records import GESTURE_WORDS, SLIDE_TYPES
from ava_torch.core.version import __version__
from ava_torch.io.atomic import atomic_path
from ava_torch.plot import comparison as figures
from ava_torch.plot.score_pages import score_pages
from ava_torch.plot.theme import data_url, theme
from ava_torch.plot.trends import plot_trends


def write_report(
    comparison: Comparison, path: str | PathLike[str], *, remarks: Sequence[str] = ()
) -> None:
    """Write the tables, figures and tests of a comparison as one HTML page.

    A comparison on a score is engraved there if the ``scores`` extra is installed.

    Args:
        comparison: From `ava_torch.corpus.compare`.
        path: The file, which is replaced atomically.
        remarks: Plain text to show at the top.

    Examples:
        >>> groups = {name: [analyze(f"{name}.wav")] for name in ("plain", "erhu")}
        >>> write_report(ava_torch.corpus.compare(groups), "report.html", remarks=["A first look"])
        >>> "A first look" in Path("report.html").read_text("utf-8")
        True
    """
    groups, trends = comparison.groups, comparison.trends
    compared = in_use(COMPARED, chain(*groups.values()))
    kinds = {measure.event: EVENT_KINDS[measure.event] for measure in compared}
    with theme():
        pictures = {
            "players": data_url(figures.plot_group_boxes(groups)),
            "envelopes": {e: data_url(figures.plot_envelopes(groups, e)) for e in kinds},
            "boxes": {e: data_url(figures.plot_player_boxes(groups, e)) for e in kinds},
            "pitch": data_url(figures.plot_pitch_histograms(groups)),
            "trends": {
                column: data_url(plot_trends(groups, list(own)))
                for column, own in groupby(trends, lambda trend: trend.column)
            },
        }
        on_score = score_pages(groups, comparison.edition) if comparison.edition else None
    environment = Environment(
        loader=PackageLoader("ava_torch.plot"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"fact": in_words, "figure": _figure, "p_value": _p_value}
    page = environment.get_template("report.html").render(
        groups=groups,
        findings=comparison.findings,
        differences=_how_often_first(comparison.differences),
        trends=_how_often_first(trends),
        detectors=sorted({d for players in groups.values() for p in players for d in p.detectors}),
        measures={measure.name: measure for measure in COMPARED},
        described=MEASURES,
        kinds=kinds,
        count_events=lambda players: sum(k.of(p) for k in EVENT_KINDS.values() for p in players),
        slide_types=SLIDE_TYPES,
        slide_types_of=slide_types_of,
        gestures=GESTURE_WORDS,
        gestures_of=gestures_of,
        describe=lambda players, measure: describe(pooled(players, measure)),
        colors=figures.group_colors(groups),
        most_drawn=figures.MOST_PLAYERS_DRAWN,
        few_events=figures.FEWEST_FOR_ENVELOPE,
        pictures=pictures,
        on_score=on_score,
        remarks=[*comparison.repeats, *remarks],
        warnings=[words for players in groups.values() for p in players for words in p.warnings],
        version=__version__,
    )
    with atomic_path(path) as partial:
        partial.write_text(page, encoding="utf-8", errors="replace")


def _how_often_first(findings: Sequence[Difference] | Sequence[Trend]) -> list[Difference | Trend]:
    frequencies = {measure.name for measure in FREQUENCIES}
    listed: list[Difference | Trend] = [*findings]
    return sorted(listed, key=lambda found: found.measure not in frequencies)


def _figure(value: float | None) -> str:
    if value is None:
        return "–"
    digits = 2 if abs(value) < 10 else 1 if abs(value) < 100 else 0
    return f"{value:z.{digits}f}".replace("-", "−")


def _p_value(p: float | None) -> str:
    if p is None:
        return "–"
    return "< 0.001" if p < 0.001 else f"{p:.3f}"
