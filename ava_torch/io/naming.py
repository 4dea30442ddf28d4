"""Which recording a file is about, by its name."""

import re
from pathlib import PurePosixPath

from ava_torch.io.discover import Input
from ava_torch.io.kinds import Kind

# What files add to the name of their recording: suffixes, and a word for what they hold.
_ADDITIONS = re.compile(
    r"(\.(ava|json|csv|tsv|txt|lab|svl|tony|jams|textgrid|pitchtier|wav|flac|mp[34]|ogg|opus|m4a|aiff?)"
    r"|(^|[-_. ])(vibratos?|portament(os?|i)|labels?|annotations?(-new)?|pitch(track)?|yin|f0))+$",
    re.IGNORECASE,
)
_LABEL_SUFFIXES = (".csv", ".tsv", ".txt", ".lab", ".svl", ".jams", ".textgrid")


def recording_name(item: Input) -> PurePosixPath:
    """``a/take`` for ``a/take.wav``, ``a/take_vibratos.csv`` and ``a/take.wav.ava.json``."""
    name = PurePosixPath(item.name)
    return name.parent / _ADDITIONS.sub("", name.name)


def names_a_recording(item: Input) -> bool:
    """Whether a file found in a folder may be a recording, or be about one.

    A label file with no events has no content to be known by, and a run's own tables have no
    recording's name.
    """
    name = PurePosixPath(item.name)
    plausible = item.kind != Kind.OTHER or name.suffix.lower() in _LABEL_SUFFIXES
    return plausible and bool(_ADDITIONS.sub("", name.name))
