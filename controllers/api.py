"""A controller's two HTTP servers.

Northbound is a Unix socket that only the daemon's user can open. East-west is TCP over the satellite links,
and can do nothing but exchange state.
"""

import json
import socket
import socketserver
import threading
from collections.abc import Callable, Mapping
from http.server import BaseHTTPRequestHandler
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from controllers.controller import HostedApplications
from controllers.messages import Config, Fetch, Migrate, RefusedError, Reroute, State, Step, Switches
from controllers.steps import Steps
from controllers.view import View

LIMIT_BYTES = 8 * 2**20
Routes = Mapping[tuple[str, str], Callable[[bytes], object]]


def serve_northbound(path: Path, steps: Steps) -> socketserver.BaseServer:
    path.unlink(missing_ok=True)
    server = _Server(socket.AF_UNIX, str(path), _northbound(steps))
    path.chmod(0o600)
    return server


def serve_east_west(
    address: str, port: int, view: View, applications: HostedApplications | None = None
) -> socketserver.BaseServer:
    return _Server(socket.AF_INET, (address, port), _east_west(view, applications))


def _northbound(steps: Steps) -> Routes:
    return {
        ("PUT", "/v1/config"): lambda body: steps.configure(Config.model_validate_json(body)),
        ("POST", "/v1/migrate"): lambda body: steps.migrate(Migrate.model_validate_json(body)),
        ("POST", "/v1/release"): lambda body: steps.release(Switches.model_validate_json(body)),
        ("POST", "/v1/claim"): lambda body: steps.claim(Switches.model_validate_json(body)),
        ("POST", "/v1/share"): lambda body: steps.share(Step.model_validate_json(body)),
        ("POST", "/v1/sync"): lambda body: steps.sync(Step.model_validate_json(body)),
        ("POST", "/v1/confirm"): lambda body: steps.confirm(Step.model_validate_json(body)),
        ("POST", "/v1/reroute"): lambda body: steps.reroute(Reroute.model_validate_json(body)),
        ("POST", "/v1/close"): lambda _: steps.close(),
        ("GET", "/v1/stats"): lambda _: steps.stats(),
    }


def _east_west(view: View, applications: HostedApplications | None) -> Routes:
    def state(body: bytes) -> object:
        whole = view.state().model_dump() | {
            "applications": applications.export_state() if applications else {}
        }
        if body:
            whole["padding"] = " " * (Fetch.model_validate_json(body).least_bytes - len(json.dumps(whole)))
        return whole

    return {
        ("GET", "/v1/state"): state,
        ("POST", "/v1/state"): lambda body: view.merge(State.model_validate_json(body).switches),
    }


class _Server(socketserver.ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True
    request_queue_size = 512

    def __init__(self, family: socket.AddressFamily, address: Any, routes: Routes) -> None:
        self.address_family, self.routes = family, routes
        super().__init__(address, _Handler)
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def handle_error(self, request: Any, client_address: Any) -> None:
        """A client that hangs up is not worth a traceback; other errors are answered in `_respond`."""


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    wbufsize = -1  # Head and body in one segment; a second would wait a round trip for Nagle's algorithm.
    server: _Server

    def _respond(self) -> None:
        try:
            status, answer = 200, self._dispatch()
        except RefusedError as error:
            status, answer = error.status, {"detail": str(error)}
        except ValidationError as error:
            first = error.errors()[0]
            status, answer = 422, {"detail": f"{'.'.join(map(str, first['loc']))}: {first['msg']}"}
        except Exception as error:
            status, answer = 500, {"detail": f"{type(error).__name__}: {error}"}
        body = json.dumps(answer).encode()
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def _dispatch(self) -> object:
        length = self.headers.get("Content-Length", "0")
        if not length.isdecimal() or int(length) > LIMIT_BYTES:
            self.close_connection = True
            raise RefusedError(413, f"the body must have a length of at most {LIMIT_BYTES} bytes")
        body = self.rfile.read(int(length))
        if (route := self.server.routes.get((self.command, self.path))) is None:
            raise RefusedError(404, "no such route")
        return route(body)

    do_GET = do_PUT = do_POST = _respond

    def log_message(self, format: str, *args: Any) -> None:
        pass
