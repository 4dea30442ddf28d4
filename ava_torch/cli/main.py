"""Parse the command line and hand over to a sub-command.

A sub-command is a module of this package with ``add_arguments(parser)`` and ``run(args) -> int``.
It imports anything heavy inside ``run``, so that help is instant.
"""

import argparse
import atexit
import gc
import io
import os
import sys
import traceback
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from ava_torch.cli.terminal import remarks_shown, tell
from ava_torch.cli.wildcards import expand_wildcards
from ava_torch.core.device import with_cpu_fallback
from ava_torch.core.errors import AvaError, UsageError
from ava_torch.core.faults import machine_problem, own_fault
from ava_torch.core.version import __version__

_OBJECTS_BETWEEN_COLLECTIONS = 200_000
_OWN_FAULT_STATUS = 70  # EX_SOFTWARE in sysexits.h.
_CLOSED_PIPE_STATUS = 141  # What a shell reports for a program that SIGPIPE has ended.
_COMMANDS = {
    "analyze": "find and measure the vibratos and portamenti of recordings",
    "edit": "look at, listen to and correct an analysis in the browser",
    "compare": "compare performances: note by note, between groups, or over the years",
    "style": "learn how a player uses vibrato and slides, and save that as a style",
    "instrument": "learn an instrument's sound",
    "transfer": "give a score or a recording the vibrato and slides of a style",
    "resynth": "describe a recording as notes, slides and vibratos, and play that back",
    "export": "write an analysis as labels and tables for other tools",
    "evaluate": "measure how well detected vibratos and slides agree with your labels",
    "train": "train or fine-tune the detector on your own labels",
    "demo": "make example files: a synthesised melody, played in several ways",
}


def _parse(argv: Sequence[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="ava", description="Find, measure and transfer vibrato and portamento."
    )
    parser.add_argument("--version", action="version", version=f"ava-torch {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in _COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=f"ava {name}: {summary}.")
        if name in argv[:1]:
            module = import_module(f"ava_torch.cli.{name}")
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return parser.parse_args(argv)


def _tune_garbage_collector() -> None:
    """Make garbage collection rarer, since imports create millions of objects that never die."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)


def _discard_output() -> None:
    """Send what is still buffered nowhere, or Python would report the closed pipe as it exits."""
    with Path(os.devnull).open("wb") as nowhere:
        for stream in (sys.stdout, sys.stderr):
            os.dup2(nowhere.fileno(), stream.fileno())


def main(argv: Sequence[str] | None = None) -> int:
    """Run ``ava``. The status is 0 if all was done, 1 if an input failed, 2 for wrong usage."""
    if argv is None:
        _tune_garbage_collector()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and stream.errors != "backslashreplace":
            # The console's encoding may lack some letters of a file's name.
            stream.reconfigure(errors="backslashreplace")
    try:
        try:
            return _run(sys.argv[1:] if argv is None else argv)
        finally:
            if sys.stdout:
                sys.stdout.flush()  # A closed pipe is noticed only when the buffer is written.
    except BrokenPipeError:  # The reader has stopped, as in `ava analyze ... | head`.
        _discard_output()
        return _CLOSED_PIPE_STATUS


def _run(argv: Sequence[str]) -> int:
    args = _parse(argv)
    try:
        expand_wildcards(args)
        with remarks_shown():
            return _run_on_device(args)
    except AvaError as error:
        print(f"ava: {error}", file=sys.stderr)
        return 2 if isinstance(error, UsageError) else 1
    except KeyboardInterrupt:
        print("ava: interrupted.", file=sys.stderr)
        return 130
    except BrokenPipeError:
        raise
    except Exception as error:
        if problem := machine_problem(error):
            tell(problem)
            return 1
        traceback.print_exc()  # A report needs it.
        tell(own_fault(error))
        return _OWN_FAULT_STATUS


def _run_on_device(args: argparse.Namespace) -> int:
    """Run the command. It can start again on the CPU, since it writes each output atomically."""
    if "device" not in args:
        return args.run(args)
    return with_cpu_fallback(
        args.device, lambda name: args.run(argparse.Namespace(**vars(args) | {"device": name}))
    )
