"""How near the editor's proposed slide edges come to those that a person set.

    python -m recipes.evaluate.editor_edges

The rule was chosen on Huangjiangqin and Yangjian, so they are left out.
"""

import numpy as np

from ava_torch.core.span import Span
from ava_torch.editor.suggestions import CLICK_REACH_S
from ava_torch.portamento import flatten_vibratos
from ava_torch.portamento.edges import slide_around
from recipes.datasets import moon

_TUNED_ON = ("Huangjiangqin", "Yangjian")
_SLOPPY_S = 0.1


def main() -> None:
    generator = np.random.default_rng(0)
    errors_s: dict[str, list[float]] = {}
    for take in moon():
        if take.performer in _TUNED_ON:
            continue
        flat = flatten_vibratos(take.curve, take.vibratos or ())
        for label in take.portamenti or ():
            truth = np.array([label.start_s, label.end_s])
            starts = {
                "double-click in the middle": truth.mean() + np.array([-1, 1]) * CLICK_REACH_S,
                "edges up to 100 ms off": np.sort(truth + generator.uniform(-1, 1, 2) * _SLOPPY_S),
            }
            for name, rough in starts.items():
                fitted = slide_around(flat, Span(*rough)) or Span(*rough)
                errors_s.setdefault(f"{name}, as given", []).extend(abs(rough - truth))
                errors_s.setdefault(f"{name}, fitted", []).extend(
                    abs([fitted.start_s, fitted.end_s] - truth)
                )
    print(f"{'':40} edges  median error  within 25 ms")
    for name, errors in errors_s.items():
        near = np.mean(np.array(errors) <= 0.025)
        print(f"{name:40} {len(errors):5} {1000 * np.median(errors):10.0f} ms {near:13.0%}")


if __name__ == "__main__":
    main()
