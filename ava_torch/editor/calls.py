"""From HTTP to plain functions: checked values in, JSON or files out, errors as messages."""

import math
import os
import shutil
import tempfile
from collections.abc import Awaitable, Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, TypeVar
from urllib.parse import quote

import orjson
from starlette.background import BackgroundTask
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import FileResponse, PlainTextResponse, Response

from ava_torch.core.errors import AvaError, UsageError
from ava_torch.core.faults import OWN_FAULT, machine_problem
from ava_torch.core.span import Span
from ava_torch.editor.storage import safe_name
from ava_torch.editor.views import shown
from ava_torch.io.limits import MAX_TIME_S

UPLOAD_BYTES = 500 * 10**6
_JSON_BYTES = 2**16

_Text = TypeVar("_Text", bound=str)


@dataclass(frozen=True)
class Values:
    """The values in a request's path, query and JSON body. Each is checked as it is read."""

    raw: Mapping[str, Any]

    def number(self, name: str, low: float, high: float) -> float:
        try:
            value = float(self.raw[name])
        except (KeyError, OverflowError, TypeError, ValueError):
            value = math.nan
        if not low <= value <= high:
            raise UsageError(f"{name} must be a number from {low:g} to {high:g}.")
        return value

    def choice(self, name: str, choices: Collection[_Text]) -> _Text:
        for choice in choices:
            if choice == self.raw.get(name):
                return choice
        raise UsageError(f"{name} must be one of {', '.join(choices)}.")

    def flag(self, name: str) -> bool:
        if isinstance(value := self.raw.get(name), bool):
            return value
        return self.choice(name, ("true", "false")) == "true"

    def span(self) -> Span:
        start_s = self.number("start_s", -2 * MAX_TIME_S, 2 * MAX_TIME_S)
        return Span(start_s, self.number("end_s", start_s, 2 * MAX_TIME_S))

    def part(self, name: str) -> "Values":
        if not isinstance(raw := self.raw.get(name), dict):
            raise UsageError(f"{name} must be an object.")
        return Values(raw)

    def span_or_none(self, name: str) -> Span | None:
        return None if self.raw.get(name) is None else self.part(name).span()


@dataclass(frozen=True)
class Call(Values):
    """A request, with a temporary folder that lasts until the request is answered."""

    scratch: Path

    @property
    def upload(self) -> Path:
        return self.scratch / safe_name(str(self.raw.get("name", "")))


Answer = dict[str, Any] | bytes | Path | Response
Body = Literal["json", "file"] | None


def endpoint(
    handle: Callable[[Call], Answer], body: Body = None
) -> Callable[[Request], Awaitable[Response]]:
    """Serve ``handle`` in a thread. A path that it returns is sent as a download."""

    async def respond(request: Request) -> Response:
        scratch = Path(tempfile.mkdtemp(prefix="ava-edit-"))
        raw: dict[str, Any] = dict(request.query_params)
        call = Call(raw, scratch)
        try:
            with _as_messages(scratch):
                if body == "json":
                    raw |= await _read_json(request)
                elif body == "file":
                    await _receive(request, call.upload)
                raw |= request.path_params
                response = _response(await run_in_threadpool(handle, call))
        except BaseException:
            shutil.rmtree(scratch, ignore_errors=True)
            raise
        response.background = BackgroundTask(shutil.rmtree, scratch, ignore_errors=True)
        return response

    return respond


async def report_fault(_: Request, error: Exception) -> Response:
    """Tell the page about an unexpected error. The server then logs it in full."""
    problem = machine_problem(error)
    words = f": {problem}" if problem else f" ({type(error).__name__}). {OWN_FAULT}"
    ending = "Your saved work is unharmed, and the terminal has the details."
    return PlainTextResponse(f"That did not work{words} {ending}", 500)


@contextmanager
def _as_messages(scratch: Path) -> Iterator[None]:
    try:
        yield
    except AvaError as error:
        # Hide the temporary folder, so that an upload has the name that the user chose.
        message = shown(error).replace(f"{scratch}{os.sep}", "")
        if ": " not in message:  # Capitalise the message, unless it starts with a file's name.
            message = message[:1].upper() + message[1:]
        raise HTTPException(400, message) from None
    except OSError as error:
        cause = error.strerror or error
        raise HTTPException(507, f"The disk refused ({cause}). Check its free space.") from None
    except ClientDisconnect:
        raise HTTPException(400, "The upload was broken off.") from None


def _response(answer: Answer) -> Response:
    if isinstance(answer, dict):
        return Response(orjson.dumps(answer), media_type="application/json")
    if isinstance(answer, bytes):
        return Response(answer, media_type="application/octet-stream")
    if isinstance(answer, Path):
        disposition = f"attachment; filename*=utf-8''{quote(shown(answer.name), safe='')}"
        headers = {"Content-Disposition": disposition}
        return FileResponse(answer, headers=headers, media_type="application/octet-stream")
    return answer


async def _read_json(request: Request) -> dict[str, Any]:
    data = b""
    async for chunk in request.stream():
        data += chunk
        if len(data) > _JSON_BYTES:
            raise HTTPException(413, "The request is too large.")
    try:
        values = orjson.loads(data or b"{}")
    except orjson.JSONDecodeError:
        values = None
    if not isinstance(values, dict):
        raise UsageError("the request must be a JSON object.")
    return values


async def _receive(request: Request, path: Path) -> None:
    declared, received = int(request.headers.get("content-length", 0)), 0
    with path.open("wb") as file:
        async for chunk in request.stream():
            received += len(chunk)
            if max(declared, received) > UPLOAD_BYTES:
                limit = f"larger than the {UPLOAD_BYTES / 10**6:g} MB that the page takes"
                raise HTTPException(413, f"{path.name}: {limit}. Open it with `ava edit FILE`.")
            file.write(chunk)
