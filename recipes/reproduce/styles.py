"""Erhu against violin, and Laosheng against Zhengdan, beside the findings of Yang's thesis.

    python -m recipes.reproduce.styles [-o DIR]

Events are people's labels wherever the data has them, and are measured by ava-torch, with the
thesis's own fit for slides. Only the Jingju vibratos, which nobody labelled, come from the default
detector.
"""

import argparse
from collections.abc import Callable, Sequence
from pathlib import Path

from ava_torch.analysis import analyze_curves, measure
from ava_torch.cli.terminal import print_table
from ava_torch.comparison.measures import MEASURES
from ava_torch.core.records import Analysis, Regions
from ava_torch.corpus import Comparison, compare
from ava_torch.plot import write_report
from ava_torch.portamento.measure import with_slides_measured
from recipes.datasets import Labelled, jingju, moon

ERHU_PLAYERS = ("Huangjiangqin", "Wangguotong")

# The thesis's KS p-values: section 6.2.2 for Moon, and section 6.2.1 for Jingju.
THESIS_P = {
    "vibrato_rate_hz": (0.352, 5.36e-2),
    "vibrato_extent_st": (2.70e-3, 2.86e-4),
    "vibrato_sinusoid_similarity": (0.261, 2.05e-2),
    "portamento_slope": (1.51e-4, 1.80e-3),
    "portamento_duration_s": (0.344, 0.345),
    "portamento_interval_st": (0.363, 2.30e-34),
    "portamento_inflection_time": (0.256, 0.114),
    "portamento_inflection_pitch": (0.382, 1.0),
}


def measured(recording: Labelled) -> Analysis:
    """The recording's labels, and detections for the kind that has none."""
    vibratos = recording.vibratos
    if vibratos is None:
        vibratos = analyze_curves([recording.curve])[0].vibratos
    analysis = measure(recording.curve, Regions(vibratos, recording.portamenti or ()))
    return with_slides_measured(analysis, as_in_thesis=True)


def compared(recordings: Sequence[Labelled], group_of: Callable[[Labelled], str]) -> Comparison:
    groups: dict[str, dict[str, list[Analysis]]] = {}
    for recording in sorted(recordings, key=group_of):
        players = groups.setdefault(group_of(recording), {})
        players.setdefault(recording.performer, []).append(measured(recording))
    return compare(groups)


def print_beside_thesis(comparison: Comparison, study: int) -> None:
    def cell(value: float | None, form: str) -> str:
        return "-" if value is None else format(value, form)

    rows = [["Median", *comparison.groups, "n", "delta", "KS p", "thesis", "players' p"]]
    for quantity in (m for m in MEASURES if m.name in THESIS_P):
        events, players = comparison.main_findings(quantity.name)
        medians = (comparison.describe(quantity.name, g).median for g in comparison.groups)
        rows.append(
            [
                quantity.title,
                *(cell(median, ".2f") for median in medians),
                " + ".join(map(str, events.sizes)),
                cell(events.effect, "+.2f"),
                *(cell(p, ".2g") for p in (events.p, THESIS_P[quantity.name][study], players.p)),
            ]
        )
    print_table(rows)
    counts = " + ".join(str(len(players)) for players in comparison.groups.values())
    print(f"{counts} players. No p is corrected here, as none is in the thesis.\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("-o", "--output", type=Path, default=Path("ava-comparison"), metavar="DIR")
    output = parser.parse_args().output
    studies = {
        "moon": compared(moon(), lambda r: "Erhu" if r.performer in ERHU_PLAYERS else "Violin"),
        "jingju": compared(jingju(), lambda r: "Zhengdan" if "fem" in r.name else "Laosheng"),
    }
    for study, (name, comparison) in enumerate(studies.items()):
        print_beside_thesis(comparison, study)
        comparison.write_tables(output / name)
        write_report(comparison, output / name / "report.html")
    print(f"The reports are in {output}.")


if __name__ == "__main__":
    main()
