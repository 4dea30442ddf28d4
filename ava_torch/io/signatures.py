"""Tell formats by how they begin."""

import re

_LIBSNDFILE = re.compile(
    rb"(RIFF|RIFX|RF64|BW64)....WAVE|FORM....AIF|fLaC|OggS|caff\0|\.snd|riff\.\x91|NIST_1A",
    re.DOTALL,
)
_FFMPEG = re.compile(
    rb"ID3[\2-\4]"
    # This matches a frame of MP3 or AAC. It leaves out FF FE, which is UTF-16's byte-order mark.
    rb"|\xff[\xe2\xe3\xf0-\xf5\xf8-\xfd]"
    # Photographs use the same container as M4A and MP4, so their brands are excluded.
    rb"|\0...(ftyp(?!hei|hev|mif1|msf1|avi[fs]|crx)|moov|mdat|wide)"
    rb"|\x1aE\xdf\xa3|RIFF....AVI |0&\xb2u|#!AMR|wvpk|MAC [\x80-\xff]|FLV\1|\0\0\1\xba|G@[\0\x11]",
    re.DOTALL,
)
_MIDI = re.compile(rb"MThd|RIFF....RMID", re.DOTALL)


def is_libsndfile(head: bytes) -> bool:
    return bool(_LIBSNDFILE.match(head))


def is_media(head: bytes) -> bool:
    """Audio or video."""
    return is_libsndfile(head) or bool(_FFMPEG.match(head))


def is_midi(head: bytes) -> bool:
    return bool(_MIDI.match(head))


def is_musicxml(text: str) -> bool:
    return text[:1000].lstrip().startswith("<") and bool(re.search("<score-(part|time)wise", text))


def is_json(text: str) -> bool:
    return text[:1000].lstrip().startswith("{")


def is_svl(text: str) -> bool:
    """A layer of Sonic Visualiser or Tony."""
    return text[:1000].lstrip().startswith("<") and "<sv>" in text[:1000]


def is_elan(text: str) -> bool:
    return text[:1000].lstrip().startswith("<") and "<ANNOTATION_DOCUMENT" in text[:1000]


def is_chronological_textgrid(text: str) -> bool:
    return text[:1000].lstrip().startswith('"Praat chronological TextGrid text file"')
