"""The daemon's client for a controller's HTTP API."""

import socket
import struct
import time
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import requests
from pydantic import TypeAdapter
from requests.adapters import HTTPAdapter
from urllib3.connection import HTTPConnection
from urllib3.connectionpool import HTTPConnectionPool

from mgmt_plane.daemon.testbed import Endpoint
from mgmt_plane.errors import RunError


class ControllerError(RunError):
    """A controller refused a step, or did not answer."""


@dataclass(frozen=True)
class Stats:
    """Counters run from the controller's start. Times are real ones."""

    version: int
    has_state: bool
    connected: frozenset[int]
    owned: frozenset[int]
    master_of: frozenset[int]
    drained: frozenset[int]
    packet_ins: dict[int, int]
    queue_length: int
    oldest_wait_ms: float
    served: int
    queue_total_ms: float
    service_total_ms: float
    helping: frozenset[int] = frozenset()  # Other masters' switches, of which it serves a share.
    shared: frozenset[int] = frozenset()  # Its own that spread their requests.
    broken: dict[int, int] = field(default_factory=dict)  # Connections that ended before they had drained.
    in_transit: frozenset[int] = frozenset()  # The slots of queued flows that began in another domain.
    dropped: int = 0
    unroutable: int = 0
    refused: int = 0  # Packet-Outs that a switch answered with an error.
    app_errors: int = 0
    last_app_error: str = ""
    reference_jobs: int = 0
    reference_jobs_ms: float = 0  # What they took together.
    stalls: int = 0  # Of the host, which were kept out of the reference service.
    service_squares_ms2: float = 0
    has_apps: bool = False
    observes_links: bool = False
    app_caution: str = ""  # What stays amiss with the applications, a line for each thing.
    shadowing: dict[int, str] = field(default_factory=dict)  # Applications' entries above ours, by switch.
    failed: int = 0  # Requests on which the controller's own code raised an exception.
    last_failure: str = ""
    refusals: dict[str, int] = field(default_factory=dict)  # Counts of OpenFlow errors, by their words.


_STATS = TypeAdapter(Stats)


class Northbound:
    def __init__(self, satellite: int, endpoint: Endpoint) -> None:
        self.satellite, self.endpoint = satellite, endpoint
        self._adapter = _UnixAdapter(endpoint.api)
        self._session = requests.Session()
        self._session.trust_env = False
        self._session.mount("http://", self._adapter)

    @property
    def pid(self) -> int | None:
        return self._adapter.pid

    def last_words(self) -> str:
        """Where an application hung, if that is why the controller has ended."""
        with suppress(OSError):
            return Path(self.endpoint.api).with_suffix(".hung").read_text()
        return ""

    def stats(self, timeout_s: float) -> Stats:
        """Waits for a controller that is still starting."""
        deadline = time.monotonic() + timeout_s
        while True:
            try:
                return _STATS.validate_python(self.call("GET", "stats", None, timeout_s))
            except ControllerError:
                if self._adapter.answered or time.monotonic() > deadline:
                    raise
                time.sleep(0.005)

    def call(self, method: str, step: str, body: object, timeout_s: float) -> Any:
        url = f"http://controller/v1/{step}"
        try:
            response = self._session.request(method, url, json=body, timeout=timeout_s)
            answer = response.json()
        except requests.RequestException:
            raise ControllerError(f"controller {self.satellite} does not answer ({step})") from None
        if not response.ok:
            raise ControllerError(f"controller {self.satellite}, {step}: {answer['detail']}")
        return answer

    def close(self) -> None:
        self._adapter.pool.close()
        self._session.close()


class _UnixAdapter(HTTPAdapter):
    def __init__(self, path: str) -> None:
        super().__init__()
        self.pid: int | None = None
        self.answered = False
        adapter = self

        class Connection(HTTPConnection):
            def connect(self) -> None:
                self.sock = socket.socket(socket.AF_UNIX)
                self.sock.settimeout(self.timeout if isinstance(self.timeout, int | float) else None)
                self.sock.connect(path)
                adapter.answered = True
                if hasattr(socket, "SO_PEERCRED"):
                    # The kernel gives the id as we see it, whatever namespace the controller is in.
                    credentials = self.sock.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12)
                    adapter.pid = struct.unpack("3i", credentials)[0]

        self.pool = HTTPConnectionPool("controller", maxsize=4)
        self.pool.ConnectionCls = Connection

    def get_connection_with_tls_context(self, *_: Any, **__: Any) -> HTTPConnectionPool:
        return self.pool
