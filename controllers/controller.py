"""Takes requests from the switches that this controller owns, queues them and answers them.

Roles say who is master; markers say who owns a Packet-In. Every connected controller sees the same stream,
and a request belongs to the controller that the latest marker before it names.
"""

import threading
import time
from collections import Counter
from dataclasses import dataclass

from controllers import packets
from controllers.channel import Channel, Route
from controllers.queueing import ServiceQueue, Timing
from controllers.view import View


@dataclass(eq=False)
class Session:
    switch: int
    channel: Channel
    owned: bool = False
    master: bool = False
    marker_version: int = 0
    taken: int = 0
    answered: int = 0


@dataclass(frozen=True, slots=True)
class Request:
    session: Session
    port: int
    frame: bytes


class Controller:
    def __init__(self, satellite: int) -> None:
        self.satellite = satellite
        self.view = View()
        self.queue = ServiceQueue(self._answer)
        self.sessions: dict[int, Session] = {}
        self.packet_ins: Counter[int] = Counter()
        self.flow_mods = self.unroutable = 0
        self.flow_idle_s = 30
        self.changed = threading.Condition()  # A switch connected, or a marker came.

    def connected(self, switch: int, channel: Channel) -> Session:
        self.forget(switch)
        with self.changed:
            session = self.sessions[switch] = Session(switch, channel)
            self.changed.notify_all()
        return session

    def disconnected(self, session: Session) -> None:
        with self.changed:
            if self.sessions.get(session.switch) is session:
                del self.sessions[session.switch]
            session.owned = session.master = False
            self.changed.notify_all()
        session.channel.closed()

    def forget(self, switch: int) -> None:
        if (session := self.sessions.get(switch)) is not None:
            self.disconnected(session)
            session.channel.close()

    def packet_in(self, session: Session, port: int | None, frame: bytes) -> None:
        """`port` is None for a frame that a controller sent, which no host can forge."""
        if port is None:
            self._marker(session, frame)
        elif session.owned:
            self.packet_ins[session.switch] += 1
            session.taken += self.queue.put(Request(session, port, frame))

    def session(self, switch: int, deadline: float) -> Session | None:
        """Waits for the switch to connect."""
        with self.changed:
            self.changed.wait_for(lambda: switch in self.sessions, deadline - time.monotonic())
            return self.sessions.get(switch)

    def _marker(self, session: Session, frame: bytes) -> None:
        marker = packets.read_marker(frame)
        if marker is not None and marker[0] >= session.marker_version:
            with self.changed:
                session.marker_version, session.owned = marker[0], marker[1] == self.satellite
                session.master &= session.owned
                self.changed.notify_all()

    def _answer(self, request: Request, timing: Timing) -> None:
        session = request.session
        try:
            if packets.is_probe(request.frame):
                times_s = timing.queue_s, timing.service_s, timing.behind_s
                session.channel.send_out(
                    packets.probe_reply(request.frame, self.satellite, *times_s), request.port
                )
            else:
                self._route(request)
        finally:
            session.answered += 1

    def _route(self, request: Request) -> None:
        ends = packets.addresses(request.frame)
        hops = self.view.route(request.session.switch, ends[1]) if ends else []
        if not (ends and hops):
            self.unroutable += 1
            return
        # Last hop first, so that the packet is less likely to outrun its flows.
        for switch, port in reversed(hops):
            session = self.sessions.get(switch)
            if session is not None and session.owned:
                session.channel.add_route(Route(*ends, port), self.flow_idle_s)
                self.flow_mods += 1
        request.session.channel.send_out(request.frame, hops[0][1])
