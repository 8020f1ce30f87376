"""Method calls between the emulation's own processes, over sockets that only root can reach."""

import socket
import subprocess
import sys
import threading
import traceback
from multiprocessing.connection import Connection
from typing import Any

from mgmt_plane.errors import RunError


class Remote:
    def __init__(self, connection: Connection, name: str) -> None:
        self._connection, self._name = connection, name
        self._lock = threading.Lock()

    def call(self, method: str, *arguments: object) -> Any:
        with self._lock:
            try:
                self._connection.send((method, arguments))
                succeeded, result = self._connection.recv()
            except (EOFError, OSError):
                raise RunError(f"{self._name} has stopped") from None
            except BaseException:
                self._connection.close()  # The reply to this call must not be taken for the next one's.
                raise
        if not succeeded:
            raise RunError(result)
        return result

    def close(self) -> None:
        self._connection.close()


class Worker(Remote):
    """A child process that runs a module, which answers on `parent()`."""

    def __init__(self, module: str, name: str, *arguments: str) -> None:
        ours, theirs = socket.socketpair()
        with theirs:
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", module, *arguments], stdin=theirs.fileno()
            )
        super().__init__(Connection(ours.detach()), name)


def parent() -> Connection:
    return Connection(0)


def answer(connection: Connection, target: object) -> None:
    """Carry out one call. Raises EOFError when the caller has gone."""
    method, arguments = connection.recv()
    try:
        reply = True, getattr(target, method)(*arguments)
    except RunError as error:
        reply = False, str(error)
    except Exception as error:
        traceback.print_exc()
        reply = False, f"{method}: {type(error).__name__}: {error}"
    connection.send(reply)
