"""``ava export``: saved analyses as labels and tables for other programs."""

import argparse
from pathlib import Path

from ava_torch.cli.terminal import printable, tell
from ava_torch.core.errors import AvaError, UsageError, file_error
from ava_torch.io.options import EXPORT_FORMATS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "inputs",
        nargs="+",
        type=Path,
        metavar="INPUT",
        help="an analysis saved by `ava analyze` or `ava edit`, or a folder of them",
    )
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("ava-export"),
        metavar="DIR",
        help="the folder to write into (default: %(default)s)",
    )
    parser.add_argument(
        "-f",
        "--format",
        action="append",
        type=str.lower,
        choices=EXPORT_FORMATS,
        metavar="FORMAT",
        help=f"one of {', '.join(EXPORT_FORMATS)}; repeat it for more (default: all). "
        "Sonic Visualiser opens svl, and Praat textgrid and pitchtier",
    )


def run(args: argparse.Namespace) -> int:
    from ava_torch.io.analysis import read_analysis
    from ava_torch.io.export import export_files
    from ava_torch.io.kinds import ANALYSIS_SUFFIX, Kind
    from ava_torch.store.discover import find_inputs
    from ava_torch.store.guard import guard_folder, guard_outputs
    from ava_torch.store.keeping import write_keeping

    if args.output.suffix.lower() in (".txt", ".csv", ".textgrid", ".pitchtier", ".jams", ".svl"):
        raise UsageError(f"-o takes a folder, not {args.output}. Choose the files with --format.")
    guard_folder(args.output)
    inputs = find_inputs(args.inputs, kinds=[Kind.ANALYSIS])
    if not inputs:
        remedy = "Name the folder that `ava analyze` wrote into"
        raise file_error(args.inputs[0], "holds no saved analysis", remedy)
    status = 0
    for path, name, kind in inputs:
        try:
            is_recording = kind in (Kind.AUDIO, Kind.PITCH_TABLE) and path.exists()
            saved = _corrected(path, args.output) if is_recording else path
            stem = args.output / name.removesuffix(ANALYSIS_SUFFIX)
            files = export_files(read_analysis(saved), stem, args.format or EXPORT_FORMATS)
            guard_outputs(files, [path])
            write_keeping(files)
        except AvaError as error:
            for line in str(error).splitlines():
                tell(line)
            status = 1
        else:
            print("\n".join(map(printable, files)))
    return status


def _corrected(recording: Path, output: Path) -> Path:
    from ava_torch.store.results import Results

    corrected, remark, _ = Results([output]).correction(recording)
    if remark:
        tell(remark)
    if corrected is None:
        raise file_error(recording, "is not a saved analysis", "Run `ava analyze` on it first")
    return corrected
