"""Runs an HTTP application on a thread, behind the access guard."""

import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Self
from urllib.parse import quote, urlsplit

import uvicorn
from starlette.types import ASGIApp

from mgmt_plane.errors import InputError
from mgmt_plane.runtime.garbage_collection import collect_as_usual
from mgmt_plane.runtime.loopback import is_loopback
from mgmt_plane.web.access import Guard


class Listener:
    """Takes the address at once, so that a bad one is refused before anything else starts."""

    def __init__(self, address: str, token: str | None) -> None:
        self._token = token
        self._host, port = _split(address)
        if token is None and not is_loopback(self._host):
            raise InputError(
                f"--listen {address}: any address but loopback needs a token; "
                "add --token-file FILE, which is made if it is missing, or set LEOCTL_TOKEN"
            )
        try:
            family = socket.AF_INET6 if ":" in self._host else socket.AF_INET
            self._socket = socket.create_server((self._host, port), family=family)
        except (OSError, TypeError) as error:
            raise InputError(
                f"--listen {address}: cannot listen there: {getattr(error, 'strerror', error)}"
            ) from None

    @property
    def url(self) -> str:
        """For a browser or --url on this machine, with the token in it."""
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(self._host, self._host)
        place = f"[{host}]" if ":" in host else host
        return f"http://{place}:{self._socket.getsockname()[1]}" + (
            f"/?token={quote(self._token)}" if self._token else ""
        )

    @contextmanager
    def serving(self, app: ASGIApp) -> Iterator[None]:
        collect_as_usual()
        config = uvicorn.Config(
            Guard(app, self._token),
            lifespan="off",
            ws="none",
            log_config=None,
            log_level="error",
            access_log=False,
            proxy_headers=False,
            server_header=False,
            limit_concurrency=256,
            timeout_graceful_shutdown=2,
        )
        server = uvicorn.Server(config)
        thread = threading.Thread(target=server.run, args=([self._socket],), name="http", daemon=True)
        thread.start()
        try:
            yield
        finally:
            server.should_exit = True
            thread.join(5)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._socket.close()


def _split(address: str) -> tuple[str, int]:
    try:
        parts = urlsplit(f"//:{address}" if address.isdecimal() else f"//{address}")
        if parts.port is not None and not parts.path:
            return parts.hostname or "127.0.0.1", parts.port
    except ValueError:
        pass
    raise InputError(f"--listen {address}: write HOST:PORT, as in --listen 127.0.0.1:8642")
