"""How well trills are told from vibratos and plain notes: ``python -m recipes.evaluate.trills``.

The made notes are those of the test part, which has its own sound font, rooms and plain notes. The
real notes were not fitted to, except that half of the plain ones were bent into made notes.
"""

import argparse
from collections.abc import Iterator, Sequence

from ava_torch import Analysis, analyze
from ava_torch.analysis import analyze_curves
from recipes.datasets import data_root
from recipes.evaluate.detector import has_vibrato, wide_notes
from recipes.scoring import print_table
from recipes.surroundings import recordings_in
from recipes.trilling import SOURCES, Played, played_notes

_RATE_SHARE, _INTERVAL_ST = 0.1, 0.35


def share(truths: Sequence[bool]) -> str:
    return f"{sum(truths) / len(truths):.0%}"


def row(title: str, analyses: Sequence[Analysis], measured: str = "") -> list[object]:
    trilled = [bool(own.trills) for own in analyses]
    single = [len(own.notes) == 1 for own in analyses]
    vibrating = list(map(has_vibrato, analyses))
    return [title, len(analyses), share(trilled), share(vibrating), share(single), measured]


def is_measured_right(played: Played, analysis: Analysis) -> bool:
    trill = max(analysis.trills, key=lambda trill: trill.end_s - trill.start_s)
    rate_error = abs((trill.rate_hz or 0) / played.rate_hz - 1)
    interval_error_st = abs((trill.interval_st or 0) - played.interval_st)
    return rate_error < _RATE_SHARE and interval_error_st < _INTERVAL_ST


def made_rows(count: int) -> Iterator[list[object]]:
    vibratos = []
    for source in SOURCES:
        notes = list(played_notes("test", source, count, trills=True))
        analyses = analyze_curves([note.curve for note in notes])
        pairs = zip(notes, analyses, strict=True)
        right = [is_measured_right(note, analysis) for note, analysis in pairs if analysis.trills]
        yield row(f"Made trills: {source}", analyses, share(right))
        vibratos += [note.curve for note in played_notes("test", source, count, trills=False)]
    yield row("Made vibratos of 0.25 to 1.2 semitones", analyze_curves(vibratos))
    yield row("Cello notes of 0.6 s, given a wide vibrato", analyze_curves(list(wide_notes())))


def real_rows() -> Iterator[list[object]]:
    paths = recordings_in("notes")
    yield row("Real notes with a vibrato", [analyze(p) for p in paths if p.parent.name != "none"])
    yield row("Real notes with none", [analyze(p) for p in paths if p.parent.name == "none"])
    yield row("Real erhu trills", [*map(analyze, data_root().glob("erhu/techniques/trill_*"))])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=50, help="made notes of each sort")
    header = ["", "Notes", "Called a trill", "Called a vibrato", "One note", "Measured right"]
    print_table(header, (*made_rows(parser.parse_args().count), *real_rows()))


if __name__ == "__main__":
    main()
