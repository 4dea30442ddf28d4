"""Listening on the loopback address."""

import os
import socket
from types import FrameType

import uvicorn

from ava_torch.core.errors import AvaError
from ava_torch.editor.app import create_app
from ava_torch.editor.guards import ADDRESS
from ava_torch.editor.workspace import Workspace

USUAL_PORT = 8765
"""Tried first, so that a page that was left open finds the server again after a restart."""


def listen(port: int | None) -> socket.socket:
    """A socket on ``port``, or by default on the usual port if it is free and else on any."""
    try:
        return socket.create_server((ADDRESS, USUAL_PORT if port is None else port))
    except OSError as error:
        if port is None:
            return listen(0)
        cause = os.strerror(error.errno or 0).lower()
        raise AvaError(f"cannot listen on port {port} ({cause}). Choose another --port.") from None


def url_of(listener: socket.socket) -> str:
    return f"http://{ADDRESS}:{listener.getsockname()[1]}/"


class Server(uvicorn.Server):
    """The editor's server for a listening socket. Start it with ``run([listener])``."""

    def __init__(self, workspace: Workspace, listener: socket.socket) -> None:
        app = create_app(workspace, listener.getsockname()[1])
        super().__init__(
            uvicorn.Config(app, lifespan="off", log_level="warning", proxy_headers=False, ws="none")
        )
        self.workspace = workspace

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        """On Ctrl+C, corrections under way are still saved, but a long analysis is given up."""
        self.workspace.closing = True
        super().handle_exit(sig, frame)
