"""Who may reach an HTTP server of ours, and with what."""

import hmac
import os
import secrets
from pathlib import Path
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from mgmt_plane.errors import InputError
from mgmt_plane.formats.textfile import read_text
from mgmt_plane.results.folder import give_to_user
from mgmt_plane.runtime.loopback import is_loopback

LIMIT_BYTES = 128 * 2**10
SHORTEST_TOKEN = 16
_PROTECTED = ("/v1/", "/metrics")
_OPEN = ("/v1/health",)


def server_token(path: Path | None) -> str | None:
    """From the file, which is made if it is missing, or else from LEOCTL_TOKEN."""
    if path is not None and not path.exists():
        try:
            with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
                print(secrets.token_urlsafe(24), file=file)
        except OSError as error:
            raise InputError(f"{path}: cannot write a token there: {error.strerror}") from None
        give_to_user(path)
    token = read_text(path, 4096).strip() if path else os.environ.get("LEOCTL_TOKEN") or None
    if token is not None and (len(token) < SHORTEST_TOKEN or not (token.isascii() and token.isprintable())):
        raise InputError(
            f"{path or 'LEOCTL_TOKEN'}: a token is one line of at least {SHORTEST_TOKEN} ASCII characters"
        )
    return token


class Guard:
    """Middleware. Data and actions need the token, if there is one; pages and the health route never do."""

    def __init__(self, app: ASGIApp, token: str | None) -> None:
        self._app, self._token = app, token

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return
        refusal = self._refusal(scope["method"], scope["path"], Headers(scope=scope))
        body, more = b"", refusal is None
        while more:
            message = await receive()
            if message["type"] != "http.request":
                return
            body, more = body + message.get("body", b""), message.get("more_body", False)
            if len(body) > LIMIT_BYTES:
                refusal, more = (413, f"a request may have at most {LIMIT_BYTES} bytes"), False
        if refusal is not None:
            challenge = {"WWW-Authenticate": "Bearer"} if refusal[0] == 401 else None
            await JSONResponse({"detail": refusal[1]}, refusal[0], challenge)(scope, receive, send)
            return
        unread: list[Message] = [{"type": "http.request", "body": body}]

        async def replay() -> Message:
            return unread.pop() if unread else await receive()

        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                # Framed by another site, a page of ours could be clicked on without the user knowing.
                extra = {
                    b"x-frame-options": b"DENY",
                    b"x-content-type-options": b"nosniff",
                    b"referrer-policy": b"no-referrer",
                }
                message["headers"] = [*message.get("headers", []), *extra.items()]
            await send(message)

        await self._app(scope, replay, send_guarded)

    def _refusal(self, method: str, path: str, headers: Headers) -> tuple[int, str] | None:
        host = headers.get("host", "")
        if self._token is None:
            # A site can point its own name at 127.0.0.1, and would then count as the same origin.
            if not is_loopback(_host_name(host)):
                return 403, "without a token, use a loopback address or localhost in the URL"
        elif path.startswith(_PROTECTED) and path not in _OPEN:
            given = headers.get("authorization", "").encode("latin-1")
            if not hmac.compare_digest(given, f"Bearer {self._token}".encode()):
                return 401, "this daemon needs its token: add ?token=... to --url, or set LEOCTL_TOKEN"
        if method == "POST":
            if headers.get("origin") not in (None, f"http://{host}", f"https://{host}"):
                return 403, "a page from another origin may not act"
            # A browser sends JSON to another origin only after asking, and nothing here says yes.
            if headers.get("content-type", "").partition(";")[0].strip().lower() != "application/json":
                return 415, "send Content-Type: application/json"
        return None


def _host_name(host: str) -> str:
    try:
        return urlsplit(f"//{host}").hostname or ""
    except ValueError:
        return ""
