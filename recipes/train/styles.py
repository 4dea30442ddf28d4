"""Make the shipped styles from the shipped performer, and print their medians.

Each is the performer as one of its players, with that player's tables. The end of each Moon
performance is left out, for testing.
"""

from dataclasses import replace

from ava_torch.core.records import PARTIAL_TYPES
from ava_torch.core.shipped import shipped_path
from ava_torch.io.options import INSTRUMENT_NAMES
from ava_torch.performer import Lesson, Performer, load_performer
from ava_torch.synthesis.slides import sliding_time_s
from ava_torch.transfer import STYLE_NAMES, Style, write_style
from ava_torch.transfer.learn import style_of, usual_drift_st
from recipes.splits import Part
from recipes.train.performer_data import performances, style_lent_to

_MOON = "Curves and labels by Luwei Yang, github.com/skx300/portamento_dataset."
_JINGJU = (
    "Portamento labels by Luwei Yang; curves by Rong Gong et al., "
    "github.com/jingju-SMC2016-PCS/SMC2016; recordings by Black, Ma and Tian. "
    "The vibratos are model-labelled."
)
_CREDITS = {
    "erhu": f"{_MOON} Dynamics from CCMusic, CCOM-HuQin (Zhang et al.) and void-b583x2-NULL.",
    "violin": f"{_MOON} Dynamics from CCMusic, the ViolinDiff demo, John Garner and Minji Kim.",
    "laosheng": _JINGJU,
    "zhengdan": _JINGJU,
}


def fit(name: str, performer: Performer, *parts: Part) -> Style:
    own = [p for p in performances() if p.player == name]
    lent = [p.lesson().only_loudness() for p in performances() if style_lent_to(p) == name]
    lesson = Lesson.joined([*(p.lesson(*parts) for p in own), *lent])
    drift_st = usual_drift_st([p.analysis() for p in own])
    return replace(
        style_of(lesson, performer.as_player(name), drift_st),
        name=name,
        sources=tuple(p.name for p in own),
        credit=_CREDITS[name],
        instrument=name if name in INSTRUMENT_NAMES else "",
    )


def main() -> None:
    print(
        "| Style | Vibratos | Rate (Hz) | Extent (st) | Delay (s) | Slides | Sliding (s) "
        "| B / L / BL |"
    )
    print("|---|---|---|---|---|---|---|---|")
    for name in STYLE_NAMES:
        style = fit(name, load_performer(), "train", "dev")
        write_style(shipped_path(f"{name}.style.json"), style)
        assert style.vibrato
        assert style.portamento
        vibrato, slide = style.vibrato.parameters, style.portamento.parameters
        sliding_s = sliding_time_s(*map(slide.median, ("interval_st", "duration_s", "asymmetry")))
        partial = style.partial_slides or {}
        counts = (partial[t].parameters.count if t in partial else 0 for t in PARTIAL_TYPES)
        print(
            f"| `{name}` | {vibrato.count} | {vibrato.median('rate_hz'):.2f} "
            f"| {vibrato.median('extent_st'):.2f} | {vibrato.median('delay_s'):.2f} "
            f"| {slide.count} | {sliding_s:.2f} | {' / '.join(map(str, counts))} |"
        )


if __name__ == "__main__":
    main()
