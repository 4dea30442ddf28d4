"""The order of playing, against a model that knows a piece's structure and not its signs."""

import random
from dataclasses import dataclass
from itertools import count, pairwise

import pytest

from ava_torch import AvaError
from ava_torch.score.form import Passage
from ava_torch.score.unfold import unfold
from ava_torch.transfer import read_score
from tests.notation import BACKWARD, FORWARD, direction, ending, note, rest, words


@dataclass
class Section:
    """Its bars' signs, and the bars that are played the first time and after a jump back."""

    signs: dict[int, str]
    first: list[int]
    again: list[int]


def joined(sections):
    signs = {bar: text for section in sections for bar, text in section.signs.items()}
    first, again = (
        [bar for section in sections for bar in getattr(section, name)]
        for name in ("first", "again")
    )
    return Section(signs, first, again)


def plain(rng, numbers):
    bars = [next(numbers) for _ in range(rng.randint(1, 2))]
    return Section(dict.fromkeys(bars, "{}"), bars, bars)


def repeated(rng, numbers, *, opened=True, nested=True):
    body = [plain(rng, numbers)]
    if nested and opened and rng.random() < 0.3:
        body += [repeated(rng, numbers, nested=False), plain(rng, numbers)]
    body = joined(body)
    signs = dict(body.signs)
    if opened:
        signs[min(signs)] = FORWARD + signs[min(signs)]
    if rng.random() < 0.4:
        times = rng.randint(2, 4)
        signs[max(signs)] += BACKWARD.replace("/>", f' times="{times}"/>')
        return Section(signs, body.first * times, body.again)
    # Each ending's numbers. An empty list is a last ending without a bracket.
    plan = rng.choice([[[1], [2]], [[1, 2], [3]], [[1], [2], [3]], [[1, 3], [2], [4]], [[1], []]])
    by_time = {}
    for times in plan:
        own = plain(rng, numbers)
        signs |= own.signs
        by_time |= dict.fromkeys(times or [2], own.first)
        if times:
            label = ", ".join(map(str, times))
            signs[own.first[0]] = ending(label, "start") + signs[own.first[0]]
            signs[own.first[-1]] += ending(label, "discontinue" if times is plan[-1] else "stop")
        if times is not plan[-1]:
            signs[own.first[-1]] += BACKWARD
    first = [bar for time in sorted(by_time) for bar in body.first + by_time[time]]
    return Section(signs, first, body.again + by_time[max(by_time)])


def passage(rng, numbers, *, opens_piece=False):
    sections = [repeated(rng, numbers, opened=False)] if opens_piece and rng.random() < 0.5 else []
    sections += [rng.choice([plain, repeated])(rng, numbers) for _ in range(rng.randint(1, 2))]
    return joined(sections)


def layout(rng):
    """Four passages. A segno may open the second, and a Fine or a To Coda close it."""
    numbers = count()
    intro = passage(rng, numbers, opens_piece=True)
    theme, middle, coda = (passage(rng, numbers) for _ in range(3))
    back, until = rng.choice(["", "D.C.", "D.S."]), rng.choice(["", " al Fine", " al Coda"])
    has_coda = until == " al Coda" or not back
    whole = joined([intro, theme, middle, coda] if has_coda else [intro, theme, middle])
    signs, is_sounded = whole.signs, rng.random() < 0.5

    def add(section, edge, content, sound):
        bar = edge(section.signs)
        sign = direction(content, f"<sound {sound}/>" if is_sounded else "")
        signs[bar] = signs[bar].replace("{}", sign + "{}" if edge is min else "{}" + sign)

    if not back:
        return signs, whole.first
    order = joined([intro, theme, middle]).first
    if back == "D.C.":
        add(middle, max, f"<words>{back}{until}</words>", 'dacapo="yes"')
        order += intro.again
    else:
        add(theme, min, "<segno/>", 'segno="s"')
        add(middle, max, f"<words>{back}{until}</words>", 'dalsegno="s"')
    order += theme.again
    if until == " al Fine":
        add(theme, max, "<words>Fine</words>", 'fine="yes"')
    elif until:
        add(theme, max, rng.choice(["<words>To Coda</words>", "<coda/>"]), 'tocoda="c"')
        add(coda, min, "<coda/>", 'coda="c"')
        order += coda.first
    else:
        order += middle.again
    return signs, order


@pytest.mark.parametrize("batch", range(4))
def test_generated_layouts(musicxml_file, batch):
    for seed in range(75 * batch, 75 * (batch + 1)):
        signs, order = layout(random.Random(seed))
        # Only the second part, which rests, has the signs.
        signed = [signs[bar].format(rest(4)) for bar in sorted(signs)]
        score = read_score(musicxml_file([note("A4")] * len(signed), signed, first_number=0))
        assert [int(n.bar) for n in score.notes] == order, seed
        assert [n.pass_number for n in score.notes] == [
            order[: place + 1].count(bar) for place, bar in enumerate(order)
        ]
        assert {(a.end, b.start) for a, b in pairwise(score.order)} <= reachable(score.form), seed


def reachable(form):
    """A jump may land where endings begin, and leap on from there."""
    leaps = form.leaps()
    return leaps | {(a, d) for a, b in leaps for c, d in leaps if b == c}


C, D, E, F = (note(f"{step}4") for step in "CDEF")
HALF_C, HALF_D = note("C4", 2), note("D4", 2)
FINE, DA_CAPO = words("Fine", 'fine="yes"'), words("D.C. al Fine", 'dacapo="yes"')
SEGNO, CODA = direction("<segno/>"), direction("<coda/>")


def bracket(numbers, bar):
    return ending(numbers, "start") + bar + ending(numbers, "stop")


LAYOUTS = {
    "two jumps": (
        [C + FINE, SEGNO + D + words("To Coda"), E + words("D.S. al Coda"), CODA + F + DA_CAPO],
        "CDEDFC",
    ),
    "Fine in a bar": ([HALF_C + FINE + HALF_D, E + DA_CAPO], "CDEC"),
    "segno in a bar": ([HALF_C + SEGNO + HALF_D, E + words("D.S.")], "CDEDE"),
    "To Coda in a bar": (
        [HALF_C + words("To Coda") + HALF_D, E + words("D.C. al Coda"), CODA + F],
        "CDECF",
    ),
    "words at the start of their bars": ([FINE + C, DA_CAPO + D], "CDC"),
    "a D.C. under the last note": ([C + FINE, HALF_C + DA_CAPO + HALF_D], "CCDC"),
    "a D.S. closes the first ending": (
        [SEGNO + C, bracket(1, D + words("D.S.")), bracket(2, E)],
        "CDCE",
    ),
    "endings with no way back": ([C, bracket(1, D), bracket(2, E)], "CDCE"),
    "a short bracket": ([C, bracket(1, D), E + BACKWARD, F], "CDECF"),
    "a range of endings": ([C, bracket("1-3", D) + BACKWARD, bracket(4, E)], "CDCDCDCE"),
    "only the closing half": ([C, D + ending("", "stop") + BACKWARD, bracket(2, E)], "CDCE"),
    "a misnumbered ending": ([C, D + ending(2, "stop") + BACKWARD, bracket(2, E)], "CDCE"),
    "a second ending alone": ([C + BACKWARD, bracket(2, D), E], "CCDE"),
    "a second ending opens a repeat": (
        [C, bracket(1, D) + BACKWARD, FORWARD + bracket(2, E), F + BACKWARD],
        "CDCEFEF",
    ),
    "repeats after the jump": ([C + FINE + BACKWARD, D + words("D.C. con rip.")], "CCDCC"),
    "a repeat marked for after the jump": (
        [C + FINE + BACKWARD.replace("/>", ' after-jump="yes"/>'), D + DA_CAPO],
        "CCDCC",
    ),
    "a jump on given passes": ([C, D + words("", 'dacapo="yes" time-only="1,2"'), E], "CDCDCDE"),
    "a minuet and trio": ([C + BACKWARD, words("Trio") + D + words("Menuetto D.C.")], "CCDC"),
    "words that are no jump": ([words("fine tone") + C, words("coda-like") + D], "CD"),
}


@pytest.mark.parametrize(("bars", "steps"), LAYOUTS.values(), ids=LAYOUTS)
def test_layouts_that_musicians_read_without_thought(musicxml_file, bars, steps):
    keys = {"C": 60, "D": 62, "E": 64, "F": 65}
    assert [n.key for n in read_score(musicxml_file(bars)).notes] == [keys[s] for s in steps]


def test_signs_that_lead_nowhere_are_reported(musicxml_file, caplog):
    read_score(musicxml_file([C, D + words("D.S.")]))
    read_score(musicxml_file([C + FINE, D + DA_CAPO, E]))
    assert "no segno for the D.S. in bar 2" in caplog.text
    assert "never lead to bar 3." in caplog.text


def test_going_back_restores_the_tempo(musicxml_file):
    bars = [C + FINE, words("Adagio", 'tempo="60"') + D + DA_CAPO]
    assert [n.end_s for n in read_score(musicxml_file(bars)).notes] == [2, 6, 8]


def test_a_score_can_be_played_in_another_order(musicxml_file):
    score = read_score(musicxml_file([C, bracket(1, D) + BACKWARD, bracket(2, E)]))
    assert score.form.leaps() == {(8, 0), (4, 8)}
    short = unfold(score, [Passage(0, 4), Passage(8, 12)])
    assert [(n.start_s, n.bar) for n in short.notes] == [(0, "1"), (2, "3")]


@pytest.mark.parametrize(
    ("bar", "cause"),
    [(note("C4", 50), "6 hours"), (note("C4", 0.02) * 200, "100,000 notes")],
    ids=["long", "dense"],
)
def test_the_length_is_checked_before_any_note_is_made(musicxml_file, monkeypatch, bar, cause):
    monkeypatch.delattr("ava_torch.score.unfold._notes")
    with pytest.raises(AvaError, match=f"tune.musicxml: .*limit of {cause}"):
        read_score(musicxml_file([bar + BACKWARD.replace("/>", ' times="1000"/>')]))
