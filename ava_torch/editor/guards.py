"""Keeping other web sites away from a server that any page in the browser can reach."""

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

ADDRESS = "127.0.0.1"

_RESPONSE_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": (
        "default-src 'self'; media-src 'self' blob:; object-src 'none'; base-uri 'none'; "
        "form-action 'none'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


class OwnPageOnly:
    """Middleware that answers the editor's own page, and programs that name no origin."""

    def __init__(self, app: ASGIApp, port: int) -> None:
        self.app = app
        names = (ADDRESS, "localhost")
        self.hosts = {f"{name}:{port}" for name in names} | set(names if port == 80 else ())

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_RESPONSE_HEADERS)
            await send(message)

        refusal = self._refusal(scope)
        respond = PlainTextResponse(refusal, 403) if refusal else self.app
        await respond(scope, receive, send_with_headers)

    def _refusal(self, scope: Scope) -> str | None:
        headers = Headers(scope=scope)
        # A site that points its own name at this address is caught here, since it sends that name.
        host = headers.get("host", "").lower()
        if host not in self.hosts:
            return "Refused: open the address that `ava edit` printed."
        # Browsers fetch images and audio without an Origin, but always with Sec-Fetch-Site. Only
        # the page itself may be reached from another site, by a link.
        embedded = headers.get("sec-fetch-site", "none") not in ("none", "same-origin")
        foreign = any(origin != f"http://{host}" for origin in headers.getlist("origin"))
        if foreign or (embedded and scope["path"] != "/"):
            return "Refused: the request comes from another site."
        return None
