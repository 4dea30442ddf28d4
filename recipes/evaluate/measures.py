"""The bias and the spread of every measure, on known playing: dry, in a hall and with a piano.

The bias is the median error. The spread is half the range that holds the middle 68% of the errors,
which is the standard deviation if they are normal. Further tables give the share of the slides of
each kind whose interval is right within 10% and whose time is right within 20%.
"""

import argparse
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple, get_args

import numpy as np

from ava_torch import Analysis, analyze
from ava_torch.core.span import Span, shared_s
from recipes.conditions import SAMPLE_RATE, Condition, surroundings_for
from recipes.known_playing import KINDS, PHRASE_S, Phrase, Vibrating, draw_phrase, play
from recipes.scoring import print_table
from recipes.splits import Part

CONDITIONS = {"Dry": Condition(), "Hall": Condition(hall_db=-3), "Piano": Condition(piano_db=-6)}
_INSTRUMENTS = ("violin", "erhu")
_GLIDE_RANGES = {"plain": (38, 93), "violin": (55, 93), "erhu": (62, 90)}
_RIGHT_INTERVAL, _RIGHT_TIME = 0.1, 0.2
_UNITS = {"ms": 1000, "cents": 100, "%": 100, "dB": 1, "": 1}
# The unit of each measure's error. A percentage is of the true value.
MEASURES = {
    "notes": {"ms": "start_s end_s", "cents": "pitch_midi"},
    "vibratos": {
        "ms": "start_s end_s delay_s",
        "%": "rate_hz fdm_rate_hz spectral_rate_hz extent_st fdm_extent_st width_cents "
        "envelope_st stability_s start_rate_hz end_rate_hz start_extent_st end_extent_st",
        "dB": "amplitude_db",
        "": "sinusoid_similarity envelope_humps",
    },
    "portamenti": {
        "ms": "start_s end_s midpoint_s jump_s",
        "cents": "from_midi to_midi interval_st slid_st jump_from_midi jump_to_midi",
        "%": "sliding_s duration_s slope asymmetry",
        "": "inflection_time inflection_pitch",
    },
}


class Take(NamedTuple):
    """Phrases that were played one after another, and the analysis of their sound."""

    phrases: Sequence[Phrase]
    analysis: Analysis


class Pair(NamedTuple):
    """An event that was played, and the one that was found there, both on the phrase's clock."""

    phrase: Phrase
    played: Span
    found: Span | None


def takes_of(part: Part, rounds: int) -> dict[str, list[Take]]:
    """For each condition, a take in each round. Each holds every kind with and without vibrato."""
    random, takes = np.random.default_rng(list(part.encode())), defaultdict(list)
    for number in range(rounds):
        phrases = [
            draw_phrase(k, random, vibrato=v) for k in KINDS for v in ("none", "on the notes")
        ]
        # Among the training fonts, only the first is a usual install, and even seeds choose it.
        mix = surroundings_for(play(phrases, _INSTRUMENTS[number % 2]), part, 2 * number)
        for name, condition in CONDITIONS.items():
            takes[name].append(Take(phrases, analyze(mix(condition), sample_rate=SAMPLE_RATE)))
    return takes


def glide_takes(part: Part, count: int) -> dict[str, list[Take]]:
    """Straight glides over the whole range of each instrument, dry."""
    random, takes = np.random.default_rng(list(part.encode())), defaultdict(list)
    for vibrato in get_args(Vibrating):
        for name, range_midi in _GLIDE_RANGES.items():
            phrases = [
                draw_phrase("straight", random, vibrato=vibrato, pitches_midi=range_midi)
                for _ in range(count)
            ]
            analysis = analyze(play(phrases, name), sample_rate=SAMPLE_RATE)
            takes[f"Vibrato: {vibrato}"].append(Take(phrases, analysis))
    return takes


def pairs_of(takes: Sequence[Take], events: str) -> Iterator[Pair]:
    for phrases, analysis in takes:
        for number, phrase in enumerate(phrases):
            own = Span(number * PHRASE_S, (number + 1) * PHRASE_S)
            near = [_earlier(e, own.start_s) for e in getattr(analysis, events) if shared_s(e, own)]
            for played in getattr(phrase, events):
                sharing = [event for event in near if shared_s(event, played)]
                found = max(sharing, key=lambda event: shared_s(event, played), default=None)
                yield Pair(phrase, played, found)


def _earlier(event: Span, by_s: float) -> Span:
    times_s = {n: getattr(event, n, None) for n in ("start_s", "end_s", "midpoint_s", "jump_s")}
    return replace(event, **{n: time_s - by_s for n, time_s in times_s.items() if time_s})


def errors_of(pairs: Sequence[Pair], field: str, unit: str) -> np.ndarray:
    """In ``unit``, wherever the measure has both a true and a found value."""
    errors = []
    for _, played, found in pairs:
        true, value = getattr(played, field), getattr(found, field, None)
        if true is not None and value not in (None, ()):
            true, value = np.mean(true), np.mean(value)
            errors.append(_UNITS[unit] * (value / true - 1 if unit == "%" else value - true))
    return np.array(errors)


def bias_and_spread(pairs: Sequence[Pair], field: str, unit: str) -> str:
    if not len(errors := errors_of(pairs, field, unit)):
        return "-"
    low, bias, high = np.percentile(errors, (16, 50, 84))
    places = {"%": 1, "dB": 2, "": 2}.get(unit, 0)
    return f"{round(bias, places) + 0:+.{places}f} ± {(high - low) / 2:.{places}f}"


def share_of(pairs: Sequence[Pair], holds: Callable[[Pair], object]) -> str:
    return f"{np.mean([bool(holds(pair)) for pair in pairs]):.0%}" if pairs else "-"


def _agree(field: str, pair: Pair) -> bool:
    return getattr(pair.found, field) == getattr(pair.played, field)


def measure_rows(takes: dict[str, list[Take]], events: str) -> Iterator[list[str]]:
    columns = [list(pairs_of(own, events)) for own in takes.values()]
    yield [f"Found, of {len(columns[0])}", *(share_of(c, lambda p: p.found) for c in columns)]
    columns = [[pair for pair in pairs if pair.found] for pairs in columns]
    for field in ("slide_type", "gesture") if events == "portamenti" else ():
        yield [f"`{field}` is right", *(share_of(c, partial(_agree, field)) for c in columns)]
    for unit, fields in MEASURES[events].items():
        for field in fields.split():
            title = f"`{field}`, {unit}" if unit else f"`{field}`"
            yield [title, *(bias_and_spread(pairs, field, unit) for pairs in columns)]


def slide_row(title: str, pairs: Sequence[Pair]) -> list[str]:
    found = [pair for pair in pairs if pair.found]

    def right(field: str, limit: float) -> str:
        return share_of(found, lambda p: (abs(errors_of([p], field, "%")) <= 100 * limit).any())

    return [
        *(title, f"{len(found)} of {len(pairs)}"),
        *(bias_and_spread(found, "interval_st", "%"), right("interval_st", _RIGHT_INTERVAL)),
        *(bias_and_spread(found, "sliding_s", "%"), right("sliding_s", _RIGHT_TIME)),
    ]


def print_figures(takes: dict[str, list[Take]], glides: dict[str, list[Take]]) -> None:
    for events in MEASURES:
        print_table([events.capitalize(), *takes], measure_rows(takes, events))
    header = ["Found", "`interval_st`, %", "Within 10%", "`sliding_s`, %", "Within 20%"]
    for name, own in takes.items():
        pairs = list(pairs_of(own, "portamenti"))
        rows = (slide_row(k, [pair for pair in pairs if pair.phrase.kind == k]) for k in KINDS)
        print_table([name, *header], rows)
    rows = (slide_row(title, list(pairs_of(own, "portamenti"))) for title, own in glides.items())
    print_table(["Straight glides", *header], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--part", choices=("train", "test"), default="test", help="of the rooms")
    parser.add_argument("--rounds", type=int, default=12)
    args = parser.parse_args()
    print_figures(takes_of(args.part, args.rounds), glide_takes(args.part, 3 * args.rounds))


if __name__ == "__main__":
    main()
