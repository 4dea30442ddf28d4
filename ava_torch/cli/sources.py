"""The options of ``ava analyze`` that bring in a score or the picture."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from ava_torch.core.errors import UsageError, import_extra
from ava_torch.video.box import Box

if TYPE_CHECKING:
    from ava_torch.analysis.sources import Sources


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("a score and video")
    group.add_argument(
        "--score",
        type=Path,
        metavar="SCORE",
        help="follow this MIDI or MusicXML score: analyse each of its parts, and give every note "
        "its bar and beat",
    )
    group.add_argument(
        "--part",
        type=int,
        metavar="N",
        help="with --score: analyse only this part, from 1, as the soloist (default: all parts)",
    )
    group.add_argument(
        "--movement",
        type=int,
        metavar="N",
        help="with --score: the movement that is played, from 1 (default: it is found)",
    )
    group.add_argument(
        "--note-detector",
        choices=("autocorrelation", "spectral"),
        help="with --score: decide whether each written note has vibrato by this simpler "
        "published method, in place of --vibrato",
    )
    group.add_argument(
        "--video", action="store_true", help="take vibrato from the motion of the left hand"
    )
    group.add_argument(
        "--hand",
        type=_box,
        action="append",
        default=[],
        metavar="X,Y,W,H",
        help="a box around the left hand in the first frame: its left edge, top edge, width and "
        "height in pixels; give one for each player; implies --video (default: find one hand)",
    )
    group.add_argument(
        "--motion-detector",
        choices=("autocorrelation", "svm"),
        help="with --video: recognise vibrato by its regular repetition (autocorrelation, the "
        "default) or with a trained classifier (svm)",
    )


def from_arguments(args: argparse.Namespace) -> Sources | None:
    """``None`` if the inputs are to be analysed on their own."""
    video = args.video or bool(args.hand)
    if args.motion_detector and not video:
        raise UsageError("--motion-detector judges a hand's motion. Add --video.")
    if args.note_detector and not args.score:
        raise UsageError("--note-detector judges written notes. Add --score.")
    if args.part is not None and not args.score:
        raise UsageError("--part chooses among the parts of a score. Add --score.")
    if args.movement is not None and not args.score:
        raise UsageError("--movement chooses among the movements of a score. Add --score.")
    if not (video or args.score):
        return None
    if video:
        import_extra("cv2", "video")
    from ava_torch.analysis.sources import Sources

    return Sources(
        score=args.score and args.score.absolute(),
        part=args.part,
        movement=args.movement,
        video=video,
        hands=tuple(args.hand),
        note_detector=args.note_detector,
        motion_detector=args.motion_detector or "autocorrelation",
    )


def _box(text: str) -> Box:
    try:
        x, y, width, height = map(int, text.split(","))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not four whole numbers X,Y,W,H") from None
    if min(width, height) <= 0:
        raise argparse.ArgumentTypeError(f"{text!r} has no area")
    return Box(x, y, width, height)
