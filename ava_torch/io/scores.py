"""A score in any format that is read."""

from pathlib import Path

from ava_torch.io.midi.score import read_midi
from ava_torch.io.musicxml.score import check_movement, read_musicxml
from ava_torch.io.options import MUSICXML_SUFFIXES
from ava_torch.io.signatures import is_midi
from ava_torch.io.text import PathLike, read_head
from ava_torch.score.model import Score


def read_score(path: PathLike, movement: int | None = None) -> Score:
    """Read a MIDI file, or MusicXML as it would be played.

    Args:
        path: A ``.mid``, ``.musicxml``, ``.xml`` or ``.mxl`` file. Its content tells which.
        movement: Play only this movement, from 1. By default all are played, one after another.

    Returns:
        Its parts, with notes in seconds and at the pitch that sounds.

    Examples:
        >>> [note.key for note in read_score("plain.mid").parts[0].notes[:4]]
        [66, 66, 69, 71]
    """
    head = read_head(path, 64)
    looks_written = head.startswith(b"PK") or b"<" in head[:8]
    if is_midi(head) or not (looks_written or Path(path).suffix.lower() in MUSICXML_SUFFIXES):
        check_movement(path, movement, 1)
        return read_midi(path)
    return read_musicxml(path, movement)
