"""Times and warnings as a person reads them. This module does not import torch."""

from collections.abc import Iterable

from ava_torch.core.records import AnalysisWarning

_MOST_PASSAGES = 3


def clock(duration_s: float) -> str:
    """``1:04`` or ``2:01:04``."""
    minutes, seconds = divmod(round(duration_s), 60)
    hours, minutes = divmod(minutes, 60)
    return f"{hours}:{minutes:02}:{seconds:02}" if hours else f"{minutes}:{seconds:02}"


def summarise(warnings: Iterable[AnalysisWarning]) -> list[str]:
    """A sentence for each kind of warning, which starts with its first few passages."""
    passages: dict[str, list[str]] = {}
    for warning in warnings:
        when = f"{clock(warning.start_s // 1)}-{clock(-(-warning.end_s // 1))}"
        passages.setdefault(warning.message, []).append(when)
    return [f"{_list_passages(times)}: {message}." for message, times in passages.items()]


def _list_passages(times: list[str]) -> str:
    listed = ", ".join(times[:_MOST_PASSAGES])
    unlisted = len(times) - _MOST_PASSAGES
    return f"{listed} and {unlisted} more" if unlisted > 0 else listed
