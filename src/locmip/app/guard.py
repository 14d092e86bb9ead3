"""The one guard round every route.

Other pages in the browser, and other users of the machine, can reach a local port. So each address starts with a random
token, a request must name this server as its host, and one that a page makes must come from this server's own page.
"""

import secrets

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
_REFUSAL = (
    "This is not the address of the app. Open the one that `locmip app` printed, which changes at each start."
)


class Guard:
    def __init__(self, inner: ASGIApp, port: int, token: str) -> None:
        self._inner, self._token = inner, token
        self._hosts = {f"{name}:{port}".removesuffix(":80") for name in ("127.0.0.1", "localhost")}

    def _admits(self, scope: Scope) -> bool:
        headers = Headers(scope=scope)
        host, given = headers.get("host"), scope["path"].removeprefix("/").partition("/")[0]
        # A browser leaves the origin out only of requests that read.
        origin = headers.get("origin", f"http://{host}" if scope["method"] in ("GET", "HEAD") else None)
        has_token = secrets.compare_digest(given.encode(errors="replace"), self._token.encode())
        return has_token and host in self._hosts and origin == f"http://{host}"

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        if scope["type"] != "http":
            await send({"type": "websocket.close"})
        elif self._admits(scope):
            await self._inner(scope, receive, with_headers)
        else:
            await PlainTextResponse(_REFUSAL, 403)(scope, receive, with_headers)
