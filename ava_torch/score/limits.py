"""The most music that a score may hold, whatever its format.

The limits are on what the work of playing or following it grows with, and lie above any real score.
A whole symphony has some 100,000 notes in 30 parts, and lasts under two hours.
"""

MAX_DURATION_S = 6 * 3600
MAX_PARTS = 256
MAX_MOVEMENTS = 1_000
MAX_NOTES = 500_000
"""With the repeats, ornaments and tremolos written out, as is the limit for one part."""
MAX_NOTES_IN_PART = 100_000
MAX_SOUNDING_S = 50 * 3600
"""The lengths of all the notes together, since each note gets a pitch curve of its own."""
MAX_NOTES_AT_ONCE = 256
MAX_NOTE_S = 3600
MAX_ORNAMENT_S = 600
MAX_REPEATS = 1_000
"""Satie asks for 840."""
MAX_SIGNS = 20_000
"""The repeat signs, endings and jumps that are passed in playing."""

# In quarter notes a minute. A MIDI file can store nothing slower.
MIN_TEMPO, MAX_TEMPO = 60e6 / 2**24, 2_000


class ScoreLimitError(Exception):
    """A score exceeds a limit. The caller, which knows the file's name, reports it."""

    remedy = "Check its tempo and its repeats, or split it into shorter pieces"


def check_count(count: float, limit: int, what: str) -> None:
    if count > limit:
        raise ScoreLimitError(f"it has over the limit of {limit:,} {what}")


def check_duration(duration_s: float) -> None:
    if duration_s > MAX_DURATION_S:
        raise ScoreLimitError(f"it lasts over the limit of {MAX_DURATION_S // 3600} hours")


def check_tempo(rate: float) -> None:
    if not MIN_TEMPO <= rate <= MAX_TEMPO:
        raise ScoreLimitError(
            f"its tempo of {rate:,.10g} quarter notes a minute is outside the limits of "
            f"{MIN_TEMPO:.1f} to {MAX_TEMPO:,}"
        )


def check_notes(counts: list[int]) -> None:
    """Check how many notes each part plays."""
    check_count(max(counts, default=0), MAX_NOTES_IN_PART, "notes to play in one part")
    check_count(sum(counts), MAX_NOTES, "notes to play")


def check_lengths(lengths_s: list[float]) -> None:
    """Check how long each note is."""
    check_count(max(lengths_s, default=0) / 60, MAX_NOTE_S // 60, "minutes in one note")
    check_count(sum(lengths_s) / 3600, MAX_SOUNDING_S // 3600, "hours in all its notes together")
