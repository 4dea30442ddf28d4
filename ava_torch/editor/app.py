"""The routes. Only the page's own files are served by path."""

import mimetypes
from pathlib import Path

from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import FileResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp

from ava_torch.editor.api import Api
from ava_torch.editor.calls import endpoint, report_fault
from ava_torch.editor.guards import OwnPageOnly
from ava_torch.editor.views import kinds_module
from ava_torch.editor.workspace import Workspace

_STATIC = Path(__file__).with_name("static")


def create_app(workspace: Workspace, port: int) -> ASGIApp:
    # Windows's registry often calls scripts plain text, which browsers refuse to run as modules.
    mimetypes.add_type("text/javascript", ".js")
    api = Api(workspace)
    document = [
        Route("/curves", endpoint(api.curves)),
        Route("/peaks", endpoint(api.peaks)),
        Route("/spectrogram", endpoint(api.spectrogram)),
        Route("/sound", endpoint(api.sound)),
        Route("/suggestion", endpoint(api.suggestion)),
        Route("/aimed", endpoint(api.aimed)),
        Route("/candidates", endpoint(api.candidates)),
        Route("/note", endpoint(api.note)),
        Route("/export/{what}", endpoint(api.export)),
        Route("/transfer/{what}", endpoint(api.transfer)),
        Route("/correct", endpoint(api.correct, "json"), methods=["POST"]),
        Route("/slide-type", endpoint(api.slide_type, "json"), methods=["POST"]),
        Route("/review", endpoint(api.review, "json"), methods=["POST"]),
        Route("/pitch", endpoint(api.correct_pitch, "json"), methods=["POST"]),
        Route("/notes", endpoint(api.correct_notes, "json"), methods=["POST"]),
        Route("/match", endpoint(api.correct_match, "json"), methods=["POST"]),
        Route("/shape", endpoint(api.shape, "json"), methods=["POST"]),
        Route("/part", endpoint(api.open_part, "json"), methods=["POST"]),
        Route("/undo", endpoint(api.undo), methods=["POST"]),
        Route("/redo", endpoint(api.redo), methods=["POST"]),
        Route("/detect", endpoint(api.detect, "json"), methods=["POST"]),
        Route("/track", endpoint(api.track, "json"), methods=["POST"]),
        Route("/labels", endpoint(api.import_labels, "file"), methods=["POST"]),
        Route("/recording", endpoint(api.attach, "file"), methods=["POST"]),
    ]
    routes = [
        Route("/", _page),
        Mount("/static", StaticFiles(directory=_STATIC)),
        Route("/api/kinds.js", lambda _: Response(kinds_module(), media_type="text/javascript")),
        Route("/api/workspace", endpoint(api.overview)),
        Route("/api/progress", endpoint(api.progress)),
        Route("/api/files", endpoint(api.open_upload, "file"), methods=["POST"]),
        Route("/api/files/{id}", endpoint(api.open), methods=["POST"]),
        Route("/api/styles", endpoint(api.add_style, "file"), methods=["POST"]),
        Route("/api/documents/{id}", endpoint(api.document)),
        Mount("/api/documents/{id}", routes=document),
    ]
    return OwnPageOnly(Starlette(routes=routes, exception_handlers={500: report_fault}), port)


async def _page(_: Request) -> FileResponse:
    return FileResponse(_STATIC / "index.html")
