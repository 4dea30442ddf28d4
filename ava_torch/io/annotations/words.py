"""What a label's words say: which kind of event it names, and whether it denies one."""

import re
import unicodedata

from ava_torch.core.events import EVENT_KINDS

_START, _END = r"(?<![a-z])", r"(?![a-z])"
_WORDS = {
    name: f"(?:{_START}(?:{kind.words}){_END}|{kind.characters})"
    for name, kind in EVENT_KINDS.items()
}
_NAMES = {name: re.compile(words) for name, words in _WORDS.items()}
_NOT_WORDS = "no|non|not|none|neither|isn.t|without|w/o|senza|sans|pas|sin|sem|ohne|kein(?:e[ns]?)?"
_NOT = rf"(?:{_START}(?:{_NOT_WORDS}){_END}|[无無不没沒非未]|ノン)"
_NONE = rf"[\W_]*(?:{_NOT}|absent|false|没有|なし|無し)[\W_]*"
_FILLERS = r"an?|any|de|real|really|true|clear|audible|obvious|\w+ n?or"
_BETWEEN = rf"[\W_]*(?:(?:{_FILLERS})[\W_]+|[有用加是]){{0,3}}"
# The denial must be of the event itself: "vibrato (not sure)" and "vibrato no. 3" are vibratos.
_DENIALS = {
    name: re.compile(f"{_NOT}{_BETWEEN}{words}|{words}{_NONE}$|^{_NONE}$")
    for name, words in _WORDS.items()
}
_OTHER_TECHNIQUE = re.compile(rf"{_START}(trills?|tremolo){_END}|颤弓|顫弓|トリル")
_TRILL_OR_VIBRATO, _ERHU_VIBRATO = re.compile("[颤顫]音"), "揉"
_MAX_LABEL_LENGTH = 200


def kinds_in(name: str) -> tuple[str, ...]:
    """The kinds that a name mentions, in its order."""
    name = _normalise(name)
    found = {kind: match for kind in EVENT_KINDS if (match := _NAMES[kind].search(name))}
    return tuple(sorted(found, key=lambda kind: found[kind].start()))


def is_only_a_kind(name: str) -> bool:
    """Whether the name is just a kind, as in ``vibrato``, ``has_vibrato`` or ``Slide?``."""
    bare = re.sub(r"^(has|is|with)[\W_]+|[\W_]+$", "", _normalise(name))
    return any(words.fullmatch(bare) for words in _NAMES.values())


def denies(text: str, kind: str) -> bool:
    """Whether a label says that there is no such event, or that it is something else."""
    text = _normalise(text[:_MAX_LABEL_LENGTH])
    is_other = kind not in kinds_in(text) and _OTHER_TECHNIQUE.search(text)
    return bool(is_other or _DENIALS[kind].search(text))


def resolve_ambiguous_names(names: set[str]) -> dict[str, str]:
    """Map each name to its meaning in this file.

    颤音 usually means vibrato, but it means a trill in a file that uses 揉弦 for vibrato.
    """
    is_erhu = any(_ERHU_VIBRATO in name for name in names)
    return {
        name: _TRILL_OR_VIBRATO.sub(" trill ", name).strip() if is_erhu else name for name in names
    }


def _normalise(text: str) -> str:
    """The text in lower case and ordinary letters, with ``wideVibrato`` split into two words."""
    return re.sub("(?<=[a-z])(?=[A-Z][a-z])", " ", unicodedata.normalize("NFKC", text)).lower()
