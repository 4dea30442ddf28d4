"""Fit the shipped styles, and print their medians.

Moon's vibratos and portamenti and Jingju's portamenti are people's labels. Jingju's vibratos,
which nobody has labelled, are the default detector's.
"""

from collections.abc import Sequence
from dataclasses import replace

from ava_torch import Analysis, analyze
from ava_torch.analysis import measure
from ava_torch.core.records import Regions
from ava_torch.core.shipped import shipped_path
from ava_torch.transfer import STYLE_NAMES, Style, learn_style, write_style
from recipes.datasets import Labelled, jingju, moon

_MOON = "Curves and labels by Luwei Yang, github.com/skx300/portamento_dataset."
_JINGJU = (
    "Portamento labels by Luwei Yang; curves by Rong Gong et al., "
    "github.com/jingju-SMC2016-PCS/SMC2016; recordings by Black, Ma and Tian. "
    "The vibratos are model-labelled."
)
_ERHU_PLAYERS = ("Huangjiangqin", "Wangguotong")


def labelled_analysis(recording: Labelled) -> Analysis:
    vibratos = recording.vibratos
    if vibratos is None:
        vibratos = analyze(recording.curve).vibratos
    analysis = measure(recording.curve, Regions(vibratos, recording.portamenti or ()))
    return replace(analysis, source=recording.name)


def fit(name: str, recordings: Sequence[Labelled], credit: str) -> Style:
    return replace(learn_style([labelled_analysis(r) for r in recordings], name), credit=credit)


def main() -> None:
    strings, singers = moon(), jingju()
    groups = (
        ([r for r in strings if r.performer in _ERHU_PLAYERS], _MOON),
        ([r for r in strings if r.performer not in _ERHU_PLAYERS], _MOON),
        ([r for r in singers if r.performer.startswith("male")], _JINGJU),
        ([r for r in singers if r.performer.startswith("fem")], _JINGJU),
    )
    print("| Style | Vibratos | Rate (Hz) | Extent (st) | Delay (s) | Slides | Duration (s) |")
    print("|---|---|---|---|---|---|---|")
    for name, (recordings, credit) in zip(STYLE_NAMES, groups, strict=True):
        style = fit(name, recordings, credit)
        write_style(shipped_path(f"{name}.style.json"), style)
        assert style.vibrato
        assert style.portamento
        vibrato, slide = style.vibrato.parameters, style.portamento.parameters
        print(
            f"| `{name}` | {vibrato.count} | {vibrato.median('rate_hz'):.2f} "
            f"| {vibrato.median('extent_st'):.2f} | {vibrato.median('delay_s'):.2f} "
            f"| {slide.count} | {slide.median('duration_s'):.2f} |"
        )


if __name__ == "__main__":
    main()
