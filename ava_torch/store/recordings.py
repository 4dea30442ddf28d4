"""Finding the recording that a saved analysis was made from.

Files are tied together by their content. A path that an analysis names is followed only if the
digest beside it fits, so a file from elsewhere cannot make the editor serve a private recording.
"""

import re
from contextlib import suppress
from pathlib import Path

from ava_torch.core.errors import AvaError
from ava_torch.core.records import Analysis
from ava_torch.io.audio.files import AudioStream, open_audio
from ava_torch.io.kinds import Kind, kind_of
from ava_torch.io.options import ReadOptions
from ava_torch.store.origin import origin_of
from ava_torch.store.provenance import file_digest, path_from
from ava_torch.store.recognition import has_same_content

PATH_KEYS = ("recording", "input")
"""The provenance keys that name a recording. Each has a digest beside it."""
UPLOADS = ".recordings"
"""Where the editor keeps uploads. It is hidden, so that commands take each performance once."""


def link_to(recording: Path, result: Path) -> dict[str, str]:
    """The provenance that ties ``result`` to a recording other than its input."""
    return {"recording": path_from(result, recording), "recording_sha256": file_digest(recording)}


def _matches_digest(recording: Path, key: str, digest: str, analysis: Path) -> bool:
    """Whether a recording matches by its file's or its sound's digest.

    A match by the curve is not enough here, because a curve could be guessed.
    """
    if file_digest(recording) == digest:
        return True
    names_its_sound = key == "input" and bool(origin_of(analysis).sound)
    return names_its_sound and has_same_content(analysis, recording)


def recording_of(path: Path, analysis: Analysis, folder: Path | None = None) -> Path | None:
    """The audio of the analysis at ``path``: where it says, beside it, or among the uploads."""
    for key in PATH_KEYS:
        named, digest = (analysis.provenance.get(field) for field in (key, f"{key}_sha256"))
        if not isinstance(digest, str) or not re.fullmatch("[0-9a-f]{64}", digest):
            continue
        places = [*(folder / UPLOADS / digest[:16]).glob("[!.]*")] if folder else []
        if isinstance(named, str):
            places += [path.parent / named, path.parent / Path(named).name]
        for place in places:
            with suppress(AvaError, ValueError):
                if kind_of(place) == Kind.AUDIO and _matches_digest(place, key, digest, path):
                    return place
    return None


def recording_stream(path: Path, analysis: Analysis) -> AudioStream | None:
    """The sound that the analysis at ``path`` is of, in its channel, if that can be found."""
    with suppress(AvaError):
        if recording := recording_of(path, analysis):
            return open_audio(recording, ReadOptions(channel=origin_of(path).channel or None))
    return None
