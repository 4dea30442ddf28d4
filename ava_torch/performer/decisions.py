"""All that a performer decides about a note, in the order in which it is decided.

Style files hold networks that were trained on this list. To change it is to make a new version of
the performer's format.
"""

import math
from collections.abc import Mapping
from typing import Literal, NamedTuple

from torch import Tensor

Decided = Mapping[str, Tensor]
"""Decisions by name, each ``(notes,)``. A choice is 0 or 1. What does not apply to a note is 0."""


class Decision(NamedTuple):
    """A choice between yes and no, or a quantity between ``low`` and ``high``.

    Attributes:
        kind: A ``preview`` repeats a decision about the next note. A ``steady`` quantity is drawn
            from one bell curve, so that a like chance gives neighbouring notes a like value.
        unit: The network sees ``asinh(value / unit)``, which is a logarithm well above the unit.
        needs: Earlier choices, or fields of the `Context`, that must hold for it to be decided.
        unless: An earlier choice that rules it out.
    """

    name: str
    kind: Literal["choice", "quantity", "steady", "preview"]
    low: float = 0.0
    high: float = 1.0
    unit: float = 1.0
    needs: tuple[str, ...] = ()
    unless: str = ""


LEAN_KNOTS_S = (0.0, 0.012, 0.03, 0.06, 0.105)
"""How far from a note's edge its lean is decided."""
BAND_EDGES_HZ = (0.8, 2.0, 4.0, 8.5, 16.0, 32.0, 100.0)
"""The bands in which the strength of the irregular motion is decided."""
MAX_LEAN_ST = 2.5
MAX_REACH_ST = 5.0

LEAN_IN = tuple(f"lean_in_{knot}_st" for knot in range(len(LEAN_KNOTS_S)))
LEAN_OUT = tuple(f"lean_out_{knot}_st" for knot in range(len(LEAN_KNOTS_S)))
CONTOUR = ("offset_st", "tilt_st", "arch_st")
ROUGHNESS = ("rough_in_st", "rough_out_st")
SKEW = ("skew", "slant", "lift")
PITCH_BANDS = tuple(f"band_{band}_st" for band in range(len(BAND_EDGES_HZ) - 1))
LEVEL_BANDS = tuple(f"band_{band}_db" for band in range(len(BAND_EDGES_HZ) - 1))


def _slide_decisions(name: str, unless: str = "") -> tuple[Decision, ...]:
    return (
        Decision(f"{name}_duration_s", "quantity", 0.03, 5, 0.01, (name,), unless),
        Decision(f"{name}_asymmetry", "quantity", 0.01, 100, 0.01, (name,), unless),
        Decision(f"{name}_halfway_s", "quantity", -0.5, 0.5, 0.015, (name,), unless),
    )


def _rest_slide_decisions(name: str) -> tuple[Decision, ...]:
    return (
        Decision(name, "choice", needs=(f"can_{name}",)),
        Decision(f"{name}_reach_st", "quantity", -MAX_REACH_ST, MAX_REACH_ST, 1, (name,)),
        *_slide_decisions(name),
    )


def _edge_decisions(name: str) -> tuple[Decision, ...]:
    return (
        Decision(f"{name}_slope_db", "quantity", 0, 30, 2),
        Decision(f"{name}_dip_db", "quantity", 0, 30, 2),
        Decision(f"{name}_dip_s", "quantity", 0.015, 0.15, 0.01),
    )


_WAY_IN = (
    Decision("slide", "choice", needs=("can_slide",)),
    Decision("partial", "choice", needs=("slide", "can_jump")),
    Decision("type_bl", "choice", needs=("partial", "can_slide_twice")),
    Decision("type_l", "choice", needs=("partial",), unless="type_bl"),
    Decision("partial_slid_share", "quantity", 0, 1, 1, ("partial",)),
    Decision("partial_duration_s", "quantity", 0.03, 2, 0.01, ("partial",)),
    *_slide_decisions("slide", unless="partial"),
    *_rest_slide_decisions("scoop"),
)
_PREVIEWS = tuple(
    decision._replace(name=f"next_{decision.name}", kind="preview")
    for decision in _WAY_IN
    if decision.name.startswith("slide") or decision.name == "partial"
)
_VIBRATO = tuple(
    decision._replace(needs=("vibrato",))
    for decision in (
        Decision("extent_st", "steady", 0.02, 4, 0.01),
        Decision("rate_hz", "steady", 1, 20, 0.1),
        Decision("delay_s", "quantity", 0, 5, 0.03),
        Decision("early_end_s", "quantity", 0, 5, 0.03),
        Decision("start_level", "quantity", 0, 2),
        Decision("end_level", "quantity", 0, 2),
        Decision("rate_change", "quantity", -0.5, 0.5),
        Decision("extent_irregularity", "quantity", 0, 0.5, 0.03),
        Decision("rate_irregularity", "quantity", 0, 0.2, 0.02),
        Decision("phase", "quantity", -math.pi / 2, 3 * math.pi / 2, 10),
        *(Decision(name, "quantity", -1, 1, 0.2) for name in SKEW),
    )
)
PITCH_DECISIONS = (
    *_WAY_IN,
    *_PREVIEWS,
    *_rest_slide_decisions("fall"),
    Decision("vibrato", "choice", needs=("can_vibrate",)),
    *_VIBRATO,
    *(Decision(name, "quantity", 0, 0.6, 0.001) for name in PITCH_BANDS),
    *(Decision(name, "quantity", -1, 1, 0.03) for name in CONTOUR),
    *(Decision(name, "quantity", -MAX_LEAN_ST, MAX_LEAN_ST, 0.05) for name in LEAN_IN + LEAN_OUT),
    *(Decision(name, "quantity", 0, 0.2, 0.005) for name in ROUGHNESS),
)
DECISIONS = (
    *PITCH_DECISIONS,
    Decision("level_db", "steady", -10, 10, 5),
    Decision("peak_time", "quantity", 0.05, 0.95),
    *_edge_decisions("start"),
    *_edge_decisions("end"),
    Decision("amplitude_db", "quantity", 0, 10, 0.3, ("vibrato",)),
    *(Decision(name, "quantity", 0, 4, 0.02) for name in LEVEL_BANDS),
)
NAMES = tuple(decision.name for decision in DECISIONS)
