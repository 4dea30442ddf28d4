"""``ava edit``: serve the editor, and open it in the browser."""

import argparse
import threading
import webbrowser
from contextlib import suppress
from pathlib import Path

from ava_torch.cli import analysing, rendering
from ava_torch.cli.terminal import printable
from ava_torch.core.errors import UsageError, import_extra
from ava_torch.io.options import RESULTS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "input",
        nargs="?",
        type=Path,
        metavar="INPUT",
        help="a recording, a score, a pitch table, a saved analysis or a folder of them",
    )
    add(
        "-o",
        "--output",
        type=Path,
        default=RESULTS,
        metavar="DIR",
        help="the folder in which your work is saved (default: %(default)s)",
    )
    add(
        "--score",
        type=Path,
        metavar="SCORE",
        help="follow this MIDI or MusicXML score, and show its bars and notes",
    )
    add("--part", type=int, metavar="N", help="with --score: the part that is played, from 1")
    add(
        "--movement",
        type=int,
        metavar="N",
        help="the movement of the score to open or to follow, from 1 (default: all)",
    )
    add(
        "--port",
        type=int,
        metavar="N",
        help="the port of the editor's address; 0 takes any free one (default: 8765 if it is free)",
    )
    add("--no-browser", action="store_true", help="print the editor's address, but do not open it")
    rendering.add_instrument(parser, "the instrument that plays in the Transfer view")
    analysing.add_arguments(parser)


def run(args: argparse.Namespace) -> int:
    if args.port is not None and not 0 <= args.port <= 65535:
        raise UsageError(f"--port must be from 0 to 65535, and is {args.port}.")
    if args.part is not None and not args.score:
        raise UsageError("--part chooses among the parts of a score. Add --score.")
    if args.movement is not None and not (args.score or args.input):
        raise UsageError("--movement chooses among the movements of a score. Give the score.")
    for module in ("starlette", "uvicorn"):
        import_extra(module, "editor")
    from ava_torch.analysis.score import read_cast
    from ava_torch.editor.server import Server, listen, url_of
    from ava_torch.editor.workspace import Workspace
    from ava_torch.store.guard import guard_folder

    guard_folder(args.output)
    loader = analysing.loader_from(args, [])
    cast = read_cast(args.score, args.part, args.movement) if args.score else None
    opened = None if cast else args.movement
    workspace = Workspace(
        args.output, args.input, loader, args.instrument or "", cast, opened, args.device
    )
    with listen(args.port) as listener:
        server, url = Server(workspace, listener), url_of(listener)
        print(f"The editor is at {url}")
        print(f"New work is saved in {printable(args.output)}. Ctrl+C stops it.", flush=True)
        if not args.no_browser:
            # A text-mode browser would block this thread until it is closed.
            threading.Thread(target=webbrowser.open, args=[url], daemon=True).start()
        with suppress(KeyboardInterrupt):
            server.run([listener])
    return 0
