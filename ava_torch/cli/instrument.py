"""``ava instrument``: learn an instrument's sound from recordings of it."""

import argparse
from functools import partial
from pathlib import Path

from ava_torch.cli import analysing
from ava_torch.cli.progress import progress_bar
from ava_torch.cli.terminal import printable, tell
from ava_torch.core.errors import AvaError, UsageError, file_error
from ava_torch.core.wording import clock

_ENOUGH_S = 20 * 60.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("inputs", nargs="+", type=Path, metavar="INPUT", help="solo recordings, or folders of them")
    add("-o", "--output", type=Path, required=True, metavar="NAME.instrument.safetensors")
    add("--room", action="store_true", help="learn the recording's reverberation as well")
    add(
        "--steps",
        type=int,
        default=400,
        metavar="N",
        help="how many steps of training to take (default: %(default)s)",
    )
    analysing.add_arguments(parser)


def run(args: argparse.Namespace) -> int:
    if args.output.suffix != ".safetensors":
        raise UsageError(f"{args.output}: end the output's name in .instrument.safetensors.")
    if args.steps < 1:
        raise UsageError("--steps must be at least 1.")

    from ava_torch.io.audio.files import Audio, read_opening
    from ava_torch.io.kinds import Kind
    from ava_torch.store.discover import find_inputs
    from ava_torch.store.guard import guard_outputs
    from ava_torch.store.keeping import keeping
    from ava_torch.synthesis import fit_instrument, save_instrument
    from ava_torch.transfer.soloist import is_accompanied

    loader = analysing.loader_from(args, [args.output, *args.inputs])
    paths = [item.path for item in find_inputs(args.inputs, loader.reading, kinds=[Kind.AUDIO])]
    if not paths:
        raise file_error(args.inputs[0], "holds no recording", "Choose another folder")
    guard_outputs([args.output], [*paths, args.checkpoint])
    recordings: list[Audio] = []
    curves, failed = [], False
    wanted_s, pitched_s = _ENOUGH_S, 0.0
    with progress_bar() as show:
        for number, path in enumerate(paths):
            show("Analysing", number / len(paths))
            try:
                audio = read_opening(path, wanted_s, loader.reading)
                analysis = analysing.melody(loader, path)
            except AvaError as error:
                tell(error)
                failed = True
                continue
            if is_accompanied(analysis):
                tell(f"{path}: its accompaniment will be learned as the instrument's noise.")
            recordings.append(audio)
            curves.append(curve := analysis.pitch)
            pitched_s += int(curve.voiced[curve.times_s < audio.duration_s].sum()) * curve.hop_s
            if (wanted_s := wanted_s - audio.duration_s) <= 0:
                tell(f"{clock(_ENOUGH_S)} of sound is enough, so reading stops in {path}.")
                break
        if not recordings:
            return 1
        options = {"room": args.room, "steps": args.steps, "progress": partial(show, "Fitting")}
        instrument = fit_instrument(recordings, curves, **options)
    with keeping(args.output):
        save_instrument(instrument, args.output)
    heard = clock(pitched_s)
    print(printable(f"Wrote {args.output}, from {heard} of notes. Give it to --instrument."))
    return int(failed)
