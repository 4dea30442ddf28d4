"""``ava transfer``: put a style onto a score or a recording."""

from __future__ import annotations

import argparse
import os
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ava_torch.cli import analysing, rendering
from ava_torch.cli.progress import progress_bar
from ava_torch.cli.terminal import printable, tell
from ava_torch.core.errors import UsageError
from ava_torch.io.options import AUDIO_SUFFIXES

if TYPE_CHECKING:
    from ava_torch.analysis.load import Loader
    from ava_torch.core.records import Analysis
    from ava_torch.score import Part
    from ava_torch.transfer import Style
    from ava_torch.transfer.render import Treatment

_OWN = "own"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "target",
        type=Path,
        metavar="TARGET",
        help="what to play: a MIDI or MusicXML score, a recording, a pitch table or an analysis",
    )
    add(
        "--style",
        required=True,
        metavar="NAME|FILE",
        help="erhu, violin, laosheng or zhengdan; a style file; a recording or a folder of them; "
        f"or '{_OWN}' to scale a recording's own expression by --amount",
    )
    add(
        "--amount",
        type=float,
        default=1.0,
        metavar="X",
        help="0 for plain notes, 1 for the style as it is (default), up to 5 to exaggerate",
    )
    add(
        "--seed",
        type=int,
        default=0,
        metavar="N",
        help="the seed of the random choices; each seed gives a different performance",
    )
    for side in ("vibrato", "portamento"):
        add(f"--no-{side}", action="store_true", help=f"add no {side}; a recording keeps its own")
    add(
        "--dynamics",
        action=argparse.BooleanOptionalAction,
        help="give notes the style's loudness too (default: for a score, but not for a recording)",
    )
    add(
        "--keep-accompaniment",
        action=argparse.BooleanOptionalAction,
        help="separate a recording's soloist, and leave the rest as it is (default: if the "
        "recording has accompaniment, unless --instrument is given)",
    )
    add(
        "--note-for-note",
        action="store_true",
        help="copy how each note is played in --style, which must be a performance of this melody",
    )
    add(
        "--timing",
        action="store_true",
        help="with --note-for-note, give a score that performance's rubato too",
    )
    add(
        "--track",
        type=int,
        action="append",
        metavar="N",
        help="restyle only this track or part, from 1; may be repeated "
        "(default: all but drums, and a MusicXML score's keyboards)",
    )
    add(
        "--movement",
        type=int,
        metavar="N",
        help="play only this movement of a score, from 1 (default: all, one after another)",
    )
    rendering.add_arguments(parser)
    analysing.add_arguments(parser)


def run(args: argparse.Namespace) -> int:
    rendering.check_outputs(args, [args.target, Path(args.style)])
    if args.keep_accompaniment and args.output.suffix.lower() not in AUDIO_SUFFIXES:
        raise UsageError("--keep-accompaniment is for sound. End the output in .wav, or drop it.")
    if args.timing and not args.note_for_note:
        raise UsageError("--timing copies the rubato of one performance. Add --note-for-note.")

    from ava_torch.io.kinds import Kind, kind_of
    from ava_torch.io.scores import read_score
    from ava_torch.synthesis import load_instrument
    from ava_torch.transfer import copy_timing, play_score, restyle
    from ava_torch.transfer.perform import check_options
    from ava_torch.transfer.render import Played, PlayedCurve, PlayedScore
    from ava_torch.transfer.score import chosen_parts

    check_options(args.amount, args.seed)
    loader = analysing.loader_from(args, [args.output, Path(args.style)])
    kind = kind_of(args.target, loader.reading)
    if args.track and kind != Kind.SCORE:
        raise UsageError(f"--track chooses among the tracks of a score; {args.target} is not one.")
    if args.movement is not None and kind != Kind.SCORE:
        raise UsageError(f"--movement is for a score, and {args.target} is not one.")
    if args.keep_accompaniment and kind != Kind.AUDIO:
        raise UsageError(f"--keep-accompaniment needs a recording, but {args.target} is not one.")
    if args.timing and kind != Kind.SCORE:
        tell(f"--timing is for scores, so {args.target} keeps its own timing.")
    style, model = _style(args, loader)
    options: dict[str, Any] = {
        "amount": args.amount,
        "seed": args.seed,
        "vibrato": not args.no_vibrato,
        "portamento": not args.no_portamento,
        "note_for_note": model,
        "dynamics": kind == Kind.SCORE if args.dynamics is None else args.dynamics,
    }
    if args.dynamics and style and not style.dynamics:
        tell(f"the style {args.style} has no dynamics. `ava style` learns them from audio.")
    own_instrument = style.instrument if style and kind == Kind.SCORE else ""
    instrument = load_instrument(args.instrument or own_instrument or "plain")
    played: Played
    with progress_bar() as show:
        if kind != Kind.SCORE:
            analysis = rendering.analyse(loader, args.target, show)
            played = PlayedCurve(analysis, restyle(analysis, style, **options), None, instrument)
            if kind == Kind.AUDIO and (treatment := _treatment(args, analysis)):
                played = replace(played, recording=args.target, treatment=treatment)
        elif style is None:
            raise UsageError(f"--style {_OWN} is for recordings. Choose a style for the score.")
        else:
            score = read_score(args.target, args.movement)
            tracks = {number - 1 for number in args.track or ()}
            if args.timing and model:
                score = copy_timing(score, model, tracks=tracks)
            elif (count := len(score.movements)) > 1:
                tell(f"all {count} movements of {args.target} are played. --movement chooses one.")
            bent_notes = play_score(score, style, tracks=tracks, **options)
            _check_range(args, args.instrument or own_instrument, chosen_parts(score, tracks))
            played = PlayedScore(score, bent_notes, instrument)
        rendering.write(args, played, show)
    written = f"{args.output} and {args.curve}" if args.curve else args.output
    print(printable(f"Wrote {written}."))
    return 0


def _treatment(args: argparse.Namespace, analysis: Analysis) -> Treatment | None:
    """What to do to the recording, or ``None`` if the output has none of its sound."""
    from ava_torch.transfer.soloist import is_accompanied

    if args.output.suffix.lower() not in AUDIO_SUFFIXES:
        return None
    if args.instrument:
        return "replace line" if args.keep_accompaniment else None
    if args.keep_accompaniment is None and is_accompanied(analysis):
        tell(
            f"{args.target} has accompaniment, so only its soloist is changed. "
            "--no-keep-accompaniment bends the whole sound."
        )
        return "bend line"
    return "bend line" if args.keep_accompaniment else "bend all"


def _check_range(args: argparse.Namespace, instrument: str, parts: list[Part]) -> None:
    """Warn of notes that are outside the compass of the instrument that will play them."""
    from ava_torch.score.instruments import COMPASSES, NAMED_COMPASSES
    from ava_torch.transfer.unplayed import say_beyond

    compass, name = None, ""
    if args.program is not None:
        compass, name = COMPASSES.get(args.program - 1), f"program {args.program}"
    elif args.output.suffix.lower() in AUDIO_SUFFIXES:
        compass, name = NAMED_COMPASSES.get(instrument), f"the {instrument}"
    if compass:
        say_beyond(compass, name, [p for p in parts if COMPASSES.get(p.program) != compass])


def _style(args: argparse.Namespace, loader: Loader) -> tuple[Style | None, Analysis | None]:
    """The style, and the performance to copy note for note."""
    from ava_torch.transfer import STYLE_NAMES, learn_style, load_style
    from ava_torch.transfer.style_file import is_style_file

    path = Path(args.style)
    is_named = args.style in (_OWN, *STYLE_NAMES) or not os.path.lexists(args.style)
    if is_named or is_style_file(path):
        style = None if args.style == _OWN else load_style(args.style)
        if args.note_for_note:
            raise UsageError("--note-for-note needs a recording or an analysis as the --style.")
        return style, None
    paths = analysing.performances(loader, [path])
    rendering.check_outputs(args, paths)
    if args.note_for_note and len(paths) > 1:
        raise UsageError(f"--note-for-note copies one performance, and {path} holds {len(paths)}.")
    analyses = [analysing.melody(loader, path) for path in paths]
    return learn_style(analyses), analyses[0] if args.note_for_note else None
