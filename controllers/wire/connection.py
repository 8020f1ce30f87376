"""Stands between a switch's socket and the framework, which takes it for the socket.

Packet-Ins go to the controller's queue, and replies to our own requests to their channel, so that users'
applications meet neither out of turn. The framework gets the rest: the handshake, and all other events.
"""

import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from socket import SHUT_RDWR
from typing import Any

from controllers.controller import Controller, Session
from controllers.wire import openflow, outbox
from controllers.wire.channel import Channel


class Connection:
    """`parse` is the framework's parser, and `datapath` its object for the switch, set once that is made."""

    datapath: Any

    def __init__(self, socket: Any, controller: Controller, parse: Callable[..., Any]) -> None:
        self._socket, self._controller, self._parse = socket, controller, parse
        self._session: Session | None = None
        self._messages: deque[bytes] = deque()
        self._partial = self._for_framework = b""
        self._writing = threading.Lock()

    def post(self, message: bytes, close_socket: bool = False) -> bool:
        """In place of the framework's `send`, which costs a queue and a thread's turn for each message."""
        outbox.post(self.sendall, bytes(message), message[1] in openflow.CAN_WAIT)
        if close_socket:
            self.shutdown(SHUT_RDWR)
        return True

    def take(self, raw: bytes) -> bool:
        """False for a message that is the framework's."""
        session = self._session
        version, kind, length, xid = openflow.HEADER.unpack_from(raw)
        if session is None:
            return bool(kind == openflow.PACKET_IN)  # The marker that gives us requests is yet to be sent.
        proxy, ours = self._controller.proxy, session.channel.awaits(xid)
        if kind == openflow.PACKET_IN:
            if proxy is not None and proxy.take_probe(session, raw):
                return True
        elif not ours:
            if proxy is not None and proxy.take(session, raw):
                return True
            if kind != openflow.ERROR:
                return False
        if self._controller.queue.work_factor > 1:
            # Under a thinned or dilated load, other processes have emptied the caches, as they would not
            # under the real one. The first parse takes thrice the time, so the second is the one that counts.
            self._parse(self.datapath, version, kind, length, xid, raw)
        started = self._controller.clock.cpu_s()
        message, of = self._parse(self.datapath, version, kind, length, xid, raw), self.datapath.ofproto
        if kind == openflow.PACKET_IN:
            port = message.match.get("in_port", of.OFPP_CONTROLLER)
            port, spent_s = port if port < of.OFPP_MAX else None, self._controller.clock.cpu_s() - started
            self._controller.packet_in(session, port, bytes(message.data), message, spent_s)
        elif kind == openflow.ERROR:
            if not ours:  # Nobody may be waiting for its outcome.
                self._controller.note_refusal(session.switch, message)
            session.channel.failed(xid, f"OpenFlow error {message.type}/{message.code}")
            return ours
        else:
            session.channel.replied(message, more=bool(getattr(message, "flags", 0) & of.OFPMPF_REPLY_MORE))
        return True

    def begin(self) -> None:
        """Work starts once the switch has said who it is, a round trip before the handshake ends."""
        if self._session is None and self.datapath.id is not None:
            channel = Channel(self.datapath, self._controller.clock)
            self._session = self._controller.connected(self.datapath.id - 1, channel)

    def split(self, received: bytes) -> list[bytes]:
        """The messages that these bytes complete."""
        messages, self._partial = openflow.split(self._partial + received)
        return messages

    def recv(self, size: int) -> bytes:
        self.begin()
        while not self._for_framework:
            if self._messages:
                raw = self._messages.popleft()
                try:
                    self._for_framework = b"" if self.take(raw) else raw
                except Exception as error:  # The framework would close the connection without a word.
                    cause = f"{type(error).__name__}: {error}"[:200]
                    self._controller.refusals[f"a controller closed a connection after {cause}"] += 1
                    raise
            elif received := self._socket.recv(65_536):
                self._messages += self.split(received)
            else:
                break
        piece, self._for_framework = self._for_framework[:size], self._for_framework[size:]
        return piece

    def sendall(self, messages: bytes) -> None:
        with self._writing, suppress(OSError, EOFError):  # The reader learns of it too.
            self._socket.sendall(messages)

    def shutdown(self, how: int) -> None:
        with suppress(OSError):
            self._socket.shutdown(how)

    def close(self) -> None:
        if self._session is not None:
            self._controller.disconnected(self._session)
        self.shutdown(SHUT_RDWR)
        with self._writing:
            self._socket.close()

    def settimeout(self, seconds: float | None) -> None:
        """None is set: the framework's would cost a timer for every read and write."""

    def __getattr__(self, name: str) -> Any:
        return getattr(self._socket, name)
