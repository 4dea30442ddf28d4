"""Fit the shipped styles, and print their medians.

Moon's vibratos and portamenti and Jingju's portamenti are people's labels. Jingju's vibratos,
which nobody has labelled, are the default detector's. Those sets have no audio, so the
strings' dynamics come from other recordings, as the default analysis hears them.
"""

from collections.abc import Sequence
from dataclasses import replace

from ava_torch import Analysis, analyze
from ava_torch.analysis import measure
from ava_torch.core.records import PARTIAL_TYPES, Regions
from ava_torch.core.shipped import shipped_path
from ava_torch.io.discover import find_inputs
from ava_torch.transfer import STYLE_NAMES, Style, learn_style, write_style
from recipes.datasets import Labelled, data_root, jingju, moon

_MOON = "Curves and labels by Luwei Yang, github.com/skx300/portamento_dataset."
_JINGJU = (
    "Portamento labels by Luwei Yang; curves by Rong Gong et al., "
    "github.com/jingju-SMC2016-PCS/SMC2016; recordings by Black, Ma and Tian. "
    "The vibratos are model-labelled."
)
DYNAMICS = {
    "erhu": ("erhu/二胡.mp3", "erhu/悲歌.mp3", "erhu/eh-sample1.wav", "erhu/ccom_huqin"),
    "violin": ("violin/thais.wav", "violin/小提琴.mp3", "violin/clips", "violin/bwv1002_mov6.mp3"),
}
_DYNAMICS_CREDIT = {
    "erhu": "Dynamics from CCMusic, CCOM-HuQin (Zhang et al.), ErhuTeach and void-b583x2-NULL.",
    "violin": "Dynamics from CCMusic, the ViolinDiff demo and John Garner.",
}
_ERHU_PLAYERS = ("Huangjiangqin", "Wangguotong")


def labelled_analysis(recording: Labelled) -> Analysis:
    vibratos = recording.vibratos
    if vibratos is None:
        vibratos = analyze(recording.curve).vibratos
    analysis = measure(recording.curve, Regions(vibratos, recording.portamenti or ()))
    return replace(analysis, source=recording.name)


def fit(name: str, recordings: Sequence[Labelled], credit: str) -> Style:
    style = replace(learn_style([labelled_analysis(r) for r in recordings], name), credit=credit)
    if name not in DYNAMICS:
        return style
    credit = f"{credit} {_DYNAMICS_CREDIT[name]}"
    return replace(
        style, dynamics=learn_style(heard(name)).dynamics, instrument=name, credit=credit
    )


def heard(name: str) -> list[Analysis]:
    """The recordings that give a style its dynamics."""
    found = find_inputs([data_root() / path for path in DYNAMICS[name]])
    return [analyze(item.path, ignore_corrections=True, fmin_hz=180) for item in found]


def main() -> None:
    strings, singers = moon(), jingju()
    groups = (
        ([r for r in strings if r.performer in _ERHU_PLAYERS], _MOON),
        ([r for r in strings if r.performer not in _ERHU_PLAYERS], _MOON),
        ([r for r in singers if r.performer.startswith("male")], _JINGJU),
        ([r for r in singers if r.performer.startswith("fem")], _JINGJU),
    )
    print(
        "| Style | Vibratos | Rate (Hz) | Extent (st) | Delay (s) | Slides | Duration (s) "
        "| B / L / BL |"
    )
    print("|---|---|---|---|---|---|---|---|")
    for name, (recordings, credit) in zip(STYLE_NAMES, groups, strict=True):
        style = fit(name, recordings, credit)
        write_style(shipped_path(f"{name}.style.json"), style)
        assert style.vibrato
        assert style.portamento
        vibrato, slide = style.vibrato.parameters, style.portamento.parameters
        partial = style.partial_slides or {}
        counts = (partial[t].parameters.count if t in partial else 0 for t in PARTIAL_TYPES)
        print(
            f"| `{name}` | {vibrato.count} | {vibrato.median('rate_hz'):.2f} "
            f"| {vibrato.median('extent_st'):.2f} | {vibrato.median('delay_s'):.2f} "
            f"| {slide.count} | {slide.median('duration_s'):.2f} | {' / '.join(map(str, counts))} |"
        )


if __name__ == "__main__":
    main()
