"""Learn a style from analyses: tables that can be read, and a performer that is adapted to them."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import torch
from torch import Tensor

from ava_torch.core.errors import AvaError
from ava_torch.core.records import PARTIAL_TYPES, Analysis
from ava_torch.performer import Lesson, Performer, adapt_performer, load_performer, read_lesson
from ava_torch.performer.decisions import NAMES
from ava_torch.synthesis.decomposition import Decomposition
from ava_torch.transfer.distribution import Distribution
from ava_torch.transfer.returns import learn_returns
from ava_torch.transfer.steering import calibrated
from ava_torch.transfer.style import Style, Technique
from ava_torch.transfer.tables import BY_LEAP, ODDS, TABLES, Odds, StyleTable

_MAX_DRIFT_ST = 0.1


def learn_style(
    analyses: Sequence[Analysis],
    name: str = "",
    *,
    performer: Performer | None = None,
    progress: Callable[[float], None] = lambda _: None,
) -> Style:
    """Learn when a player uses vibrato and slides, how, and with what dynamics.

    One short recording is enough, and a minute is plenty. Dynamics need analyses that were made
    from audio.

    Args:
        analyses: Performances in the style, which are pooled.
        name: What to call it.
        performer: The network to adapt to them, in place of the shipped one.
        progress: Told the share of the adaptation that is done.

    Returns:
        The style.

    Examples:
        >>> style = learn_style([analyze("erhu.wav")], "mine")
        >>> 5 < style.vibrato.parameters.median("rate_hz") < 8
        True
    """
    if not (melodies := [analysis for analysis in analyses if analysis.notes]):
        raise AvaError("there are no notes to learn a style from. Use a recording of a melody.")
    lesson = Lesson.joined([read_lesson(analysis) for analysis in melodies])
    adapted = adapt_performer(performer or load_performer(), lesson, progress=progress)
    style = style_of(lesson, adapted, usual_drift_st(melodies))
    return replace(style, name=name, sources=tuple(a.source for a in analyses if a.source))


def usual_drift_st(analyses: Sequence[Analysis]) -> float:
    drifts_st = torch.cat([parts.drift_st[parts.steady] for parts in map(Decomposition, analyses)])
    # This is a robust estimate of the RMS, for a normal distribution.
    rms_st = drifts_st.abs().median().nan_to_num(0) / 0.674
    return round(min(float(rms_st), _MAX_DRIFT_ST), 3)


def style_of(lesson: Lesson, performer: Performer, drift_st: float) -> Style:
    """Make a style from the lesson's statistics and a performer that was adapted to it."""
    listed = {name: _distribution(lesson, table) for name, table in TABLES.items()}
    partial = {
        name: _technique(
            lesson,
            BY_LEAP,
            _taught_rows(lesson, "partial"),
            TABLES[name].rows(lesson.context, lesson.decided),
            listed[name],
        )
        for name in PARTIAL_TYPES
    }
    dynamics = {
        name.removeprefix("dynamics."): found
        for name, found in listed.items()
        if found and name.startswith("dynamics.")
    }
    slides = listed["portamento"] or _stand_in_for_continuous(lesson)
    style = Style(
        vibrato=_technique_of_choice(lesson, "vibrato", listed["vibrato"]),
        portamento=_technique_of_choice(lesson, "slide", slides),
        partial_slides={name: found for name, found in partial.items() if found} or None,
        scoop=_technique_of_choice(lesson, "scoop", listed["scoop"]),
        fall=_technique_of_choice(lesson, "fall", listed["fall"]),
        returning=learn_returns(lesson.rows(_taught_rows(lesson, "vibrato").nonzero()[:, 0]).notes),
        drift_st=drift_st,
        dynamics=dynamics or None,
    )
    return replace(style, performer=calibrated(performer, style, lesson))


def _taught_rows(lesson: Lesson, decision: str) -> Tensor:
    return lesson.taught[:, NAMES.index(decision)]


def _distribution(lesson: Lesson, table: StyleTable) -> Distribution | None:
    context, decided = lesson.context, lesson.decided
    facts = {
        "note_s": context.length_s,
        "interval_st": context.rise_st.abs(),
        "direction": context.rise_st.sign(),
    }
    columns = {name: facts[name] for name in table.facts}
    columns |= {name: decided[decision] for name, decision in table.decisions.items()}
    rows = table.rows(context, decided) & _taught_rows(lesson, next(iter(table.decisions.values())))
    events = torch.stack(tuple(columns.values()), -1)[rows].tolist()
    return (
        Distribution.fit([dict(zip(columns, e, strict=True)) for e in events]) if events else None
    )


def _stand_in_for_continuous(lesson: Lesson) -> Distribution | None:
    """Derive continuous slides from the partial ones, for a player who showed no others.

    They are needed for intervals that are too small to hold a jump.
    """
    rows = (lesson.decided["partial"] > 0) & _taught_rows(lesson, "partial")
    rises_st, durations_s = lesson.context.rise_st[rows], lesson.decided["partial_duration_s"][rows]
    events = [
        {"interval_st": abs(st), "direction": st / abs(st), "duration_s": s, "asymmetry": 1.0}
        for st, s in zip(rises_st.tolist(), durations_s.tolist(), strict=True)
    ]
    return Distribution.fit(events) if events else None


def _technique_of_choice(
    lesson: Lesson, choice: str, parameters: Distribution | None
) -> Technique | None:
    taken = lesson.decided[choice] > 0
    return _technique(lesson, ODDS[choice], _taught_rows(lesson, choice), taken, parameters)


def _technique(
    lesson: Lesson, odds: Odds, offered: Tensor, taken: Tensor, parameters: Distribution | None
) -> Technique | None:
    if not parameters:
        return None
    occasions = odds.occasions(lesson.context)[offered].numpy()
    return Technique(odds.tallied(occasions, taken[offered].double().numpy()), parameters)
