"""What the name of a column says: its role and its unit."""

import re
from typing import NamedTuple

# In order of precedence: "end time" is an end, and "pitch confidence" a confidence.
_ROLES = {
    "confidence": "confidence conf periodicity probability prob probs 置信度",
    "voiced": "voiced voicing vuv",
    "duration": "duration dur length dauer durée duración 时长 持续",
    "end": "end endtime offset stop tmax xmax ende fin 结束 终止 終了",
    "start": "start starttime onset begin tmin xmin anfang beginn début inicio 开始 起始 開始",
    "time": "time times timestamp t zeit temps tiempo tempo 时间 時間",
    "measure": "rate extent",
    "pitch": "f0 frequency freq pitch hz midi midinote frequenz tonhöhe fréquence frecuencia "
    "frequenza 频率 頻率 基频 音高 周波数",
    "tier": "tier",
    "label": "label text kind type annotation event technique ornament class category "
    "标签 类型 技法 技巧",
    "value": "value",
    "remark": "comment comments remark remarks notes 备注",
    "source": "source file filename",
}
_UNITS = {
    "ms": "ms msec msecs millis millisecond milliseconds 毫秒",
    "s": "s sec secs second seconds 秒",
    "midi": "midi midinote",
    # The units from here on are recognised only to be refused, except for Hz and kHz. Converting
    # them would need a rate or a reference pitch.
    "frames": "frame frames sample samples",
    "cents": "cent cents ct 音分",
    "semitones": "st semitone semitones halbton halbtöne 半音",
    "octaves": "oct octave octaves",
    "minutes": "min minutes",
    "mel": "mel mels",
    "Bark": "bark",
    "ERB": "erb",
    "a logarithm": "log log2 log10 ln logf0 lf0 loghz",
    "khz": "khz",
    "hz": "hz hertz 赫兹",  # This comes last, so that "semitones re 100 Hz" is read as semitones.
}
# As in ELAN's "hh:mm:ss.ms" and "ss.msec": seconds, with the milliseconds after a point.
_CLOCK_FORMAT = re.compile(r"\b(?:\w+:)*(?:ss?|sec)\.(?:ms|msec)\b")


class Column(NamedTuple):
    role: str | None
    unit: str | None


def describe(name: str) -> Column:
    """``Time (ms)`` is a time in ``ms``; ``f0_hz`` is a pitch in ``hz``."""
    spaced = re.sub(r"(?<=[a-z0-9]{2})(?=[A-Z])", " ", name[:100]).lower()
    spaced = re.sub(r"\bf0(?=[a-z])", "f0 ", _CLOCK_FORMAT.sub("s", spaced)).replace("¢", " cents ")
    words = set(re.findall(r"[^\W_]+", spaced))

    def first(vocabulary: dict[str, str]) -> str | None:
        for meaning, terms in vocabulary.items():
            # Chinese and Japanese put no spaces between words.
            if any(t in words or (t >= "\u3000" and t in spaced) for t in terms.split()):
                return meaning
        return None

    role, unit = first(_ROLES), first(_UNITS)
    if role is None and unit in ("s", "ms") and len(words) == 1:
        role = "time"
    return Column(role, unit)
