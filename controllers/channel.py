"""One switch's OpenFlow 1.3 connection, in the controller's own terms."""

import itertools
import struct
from collections.abc import Callable
from concurrent.futures import Future, InvalidStateError
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

ROUTE_PRIORITY = 10
ROUTE_COOKIE = 0x1E0
IPV4 = 0x0800
_PACKET_OUT = struct.Struct("!BBHI IIH6x HHIH6x")  # ofp_header, ofp_packet_out, ofp_action_output


@dataclass(frozen=True)
class Route:
    source: str
    destination: str
    port: int


class Channel:
    """Requests return futures, which fail with ConnectionError if the switch refuses or goes away."""

    def __init__(self, datapath: Any) -> None:
        self._datapath = datapath
        self._of, self._make = datapath.ofproto, datapath.ofproto_parser
        self._xids = itertools.count(1)
        self._pending: dict[int, tuple[Future[Any], Callable[[list[Any]], Any], list[Any]]] = {}
        self._open = True
        datapath.socket.settimeout(None)  # The framework's time-out costs a timer for every read and write.

    def become_master(self, generation: int) -> Future[bool]:
        return self._role(self._of.OFPCR_ROLE_MASTER, generation)

    def become_equal(self) -> Future[bool]:
        return self._role(self._of.OFPCR_ROLE_EQUAL, 0)

    def is_master(self) -> Future[bool]:
        return self._role(self._of.OFPCR_ROLE_NOCHANGE, 0)

    def barrier(self) -> Future[None]:
        return self._ask(self._make.OFPBarrierRequest(self._datapath), lambda _: None)

    def routes(self) -> Future[list[Route]]:
        def read(replies: list[Any]) -> list[Route]:
            return [
                Route(flow.match["ipv4_src"], flow.match["ipv4_dst"], flow.instructions[0].actions[-1].port)
                for reply in replies
                for flow in reply.body
            ]

        request = self._make.OFPFlowStatsRequest(self._datapath, cookie=ROUTE_COOKIE, cookie_mask=2**64 - 1)
        return self._ask(request, read)

    def add_table_miss(self) -> None:
        self._flow([self._output(self._of.OFPP_CONTROLLER)], priority=0)

    def add_route(self, route: Route, idle_s: int) -> None:
        # While domains disagree about a changed network, a packet may loop; its TTL ends that.
        actions = [self._make.OFPActionDecNwTtl(), self._output(route.port)]
        self._flow(actions, idle_timeout=idle_s, **self._identity(route))

    def delete_route(self, route: Route) -> None:
        anywhere = {"out_port": self._of.OFPP_ANY, "out_group": self._of.OFPG_ANY}
        self._flow([], command=self._of.OFPFC_DELETE_STRICT, **anywhere, **self._identity(route))

    def send_out(self, frame: bytes, port: int) -> None:
        """Packed here: it is sent for every request, and the framework's classes are slow."""
        of = self._of
        header = of.OFP_VERSION, of.OFPT_PACKET_OUT, _PACKET_OUT.size + len(frame), 0
        output = of.OFPAT_OUTPUT, of.OFP_ACTION_OUTPUT_SIZE, port, of.OFPCML_NO_BUFFER
        if self._open:
            packed = _PACKET_OUT.pack(*header, of.OFP_NO_BUFFER, of.OFPP_CONTROLLER, output[1], *output)
            self._datapath.send(packed + frame)

    def send_to_controllers(self, frame: bytes) -> None:
        """The frame comes back as a Packet-In, at the same place in every controller's stream."""
        self.send_out(frame, self._of.OFPP_CONTROLLER)

    def close(self) -> None:
        with suppress(OSError):
            self._datapath.socket.shutdown(2)
        self.closed()

    def replied(self, reply: Any, *, more: bool = False) -> None:
        if (pending := self._pending.get(reply.xid)) is not None:
            future, read, replies = pending
            replies.append(reply)
            if not more:
                self._pending.pop(reply.xid, None)
                with suppress(InvalidStateError):
                    future.set_result(read(replies))

    def failed(self, xid: int, reason: str) -> None:
        if (pending := self._pending.pop(xid, None)) is not None:
            with suppress(InvalidStateError):
                pending[0].set_exception(ConnectionError(reason))

    def closed(self) -> None:
        self._open = False
        for xid in list(self._pending):
            self.failed(xid, "the connection closed")

    def _role(self, role: int, generation: int) -> Future[bool]:
        request = self._make.OFPRoleRequest(self._datapath, role, generation)
        return self._ask(request, lambda replies: replies[0].role == self._of.OFPCR_ROLE_MASTER)

    def _ask(self, request: Any, read: Callable[[list[Any]], Any]) -> Future[Any]:
        future: Future[Any] = Future()
        xid = next(self._xids) % 2**32
        self._pending[xid] = future, read, []
        self._send(request, xid)
        if not self._open:
            self.closed()
        return future

    def _send(self, message: Any, xid: int = 0) -> None:
        if self._open:
            message.xid = xid
            self._datapath.send_msg(message)

    def _output(self, port: int) -> Any:
        return self._make.OFPActionOutput(port, self._of.OFPCML_NO_BUFFER)

    def _identity(self, route: Route) -> dict[str, Any]:
        match = self._make.OFPMatch(eth_type=IPV4, ipv4_src=route.source, ipv4_dst=route.destination)
        return {"match": match, "priority": ROUTE_PRIORITY, "cookie": ROUTE_COOKIE}

    def _flow(self, actions: list[Any], **fields: Any) -> None:
        instructions = [self._make.OFPInstructionActions(self._of.OFPIT_APPLY_ACTIONS, actions)]
        self._send(self._make.OFPFlowMod(self._datapath, instructions=instructions, **fields))
