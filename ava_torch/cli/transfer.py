"""``ava transfer``: put a style onto a MIDI file or a recording."""

from __future__ import annotations

import argparse
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ava_torch.cli import reading, rendering
from ava_torch.cli.style import performances
from ava_torch.cli.terminal import printable
from ava_torch.core.errors import UsageError

if TYPE_CHECKING:
    from ava_torch.core.curve import PitchCurve
    from ava_torch.core.records import Analysis
    from ava_torch.transfer import Style

_OWN = "own"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("target", type=Path, metavar="TARGET", help="a MIDI file, recording, table or analysis")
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
    add("--seed", type=int, default=0, metavar="N", help="another gives another performance")
    for side in ("vibrato", "portamento"):
        add(f"--no-{side}", action="store_true", help=f"add no {side}; a recording keeps its own")
    add(
        "--note-for-note",
        action="store_true",
        help="--style is a performance of the same melody: copy how it plays each note",
    )
    add(
        "--track",
        type=int,
        action="append",
        metavar="N",
        help="restyle only this MIDI track, from 1; may be repeated (default: all but drums)",
    )
    rendering.add_output_arguments(parser)
    rendering.add_input_arguments(parser)


def run(args: argparse.Namespace) -> int:
    rendering.check_outputs(args, [args.target, Path(args.style)])

    from ava_torch.io.kinds import Kind, kind_of
    from ava_torch.io.pitch_table import write_pitch_table
    from ava_torch.transfer.perform import check_options

    check_options(args.amount, args.seed)
    kind = kind_of(args.target, reading.from_arguments(args))
    is_midi = kind == Kind.MIDI or (kind == Kind.OTHER and rendering.is_midi(args.target))
    if args.track and not is_midi:
        raise UsageError(f"--track chooses among the tracks of a MIDI file; {args.target} is none.")
    style, model = _style(args)
    options = {
        "amount": args.amount,
        "seed": args.seed,
        "vibrato": not args.no_vibrato,
        "portamento": not args.no_portamento,
        "note_for_note": model,
    }
    if is_midi:
        aimed = _onto_score(args, style, options)
    else:
        aimed = _onto_performance(args, style, options, is_recording=kind == Kind.AUDIO)
    if args.curve:
        write_pitch_table(args.curve, aimed)
    print(printable(f"Wrote {args.output}" + f" and {args.curve}" * bool(args.curve) + "."))
    return 0


def _style(args: argparse.Namespace) -> tuple[Style | None, Analysis | None]:
    """The style, and the performance to copy note for note."""
    from ava_torch.transfer import STYLE_NAMES, learn_style, load_style
    from ava_torch.transfer.style_file import is_style_file

    path = Path(args.style)
    is_named = args.style in (_OWN, *STYLE_NAMES) or not args.style or not path.exists()
    if is_named or is_style_file(path):
        style = None if args.style == _OWN else load_style(args.style)
        if args.note_for_note:
            raise UsageError("--note-for-note needs a recording or an analysis as the --style.")
        return style, None
    paths = performances([path], args)
    rendering.check_outputs(args, paths)
    if args.note_for_note and len(paths) > 1:
        raise UsageError(f"--note-for-note copies one performance, and {path} holds {len(paths)}.")
    analyses = [rendering.load_analysis(path, args) for path in paths]
    return learn_style(analyses), analyses[0] if args.note_for_note else None


def _onto_score(
    args: argparse.Namespace, style: Style | None, options: dict[str, Any]
) -> PitchCurve:
    from ava_torch.io.midi import read_midi
    from ava_torch.io.pitch_table import write_pitch_table
    from ava_torch.transfer import play_score, strokes_to_audio, strokes_to_curve
    from ava_torch.transfer.score import as_written

    if style is None:
        raise UsageError(f"--style {_OWN} is for recordings. Choose a style for the MIDI file.")
    score = read_midi(args.target)
    tracks = {number - 1 for number in args.track or ()}
    strokes = play_score(score, style, tracks=tracks, **options)
    aimed = strokes_to_curve(strokes, score.duration_s)
    if rendering.is_audio(args.output):
        others = [part for part in score.pitched_parts if tracks and part.track not in tracks]
        strokes += [as_written(note) for part in others for note in part.notes]
        samples = strokes_to_audio(strokes, rendering.SAMPLE_RATE, score.duration_s)
        rendering.write_synthesised(args.output, samples)
    elif rendering.is_midi(args.output):
        rendering.write_midi(args, score, strokes)
    else:
        write_pitch_table(args.output, aimed)
    return aimed


def _onto_performance(
    args: argparse.Namespace, style: Style | None, options: dict[str, Any], *, is_recording: bool
) -> PitchCurve:
    from ava_torch.io.audio import read_audio, write_audio
    from ava_torch.synthesis import repitch
    from ava_torch.transfer import restyle

    analysis = rendering.load_analysis(args.target, args)
    aimed = restyle(analysis, style, **options)
    if is_recording and rendering.is_audio(args.output):
        audio = read_audio(args.target)
        samples = repitch(audio.samples, audio.sample_rate, analysis.pitch, aimed)
        write_audio(args.output, replace(audio, samples=samples))
    else:
        rendering.write_curve(args, aimed, analysis)
    return aimed
