"""The Ryu application: a shim that turns the framework's events into calls on plain objects."""

import gc
import logging
import socket
import threading
import time
from pathlib import Path
from typing import Any

from controllers.api import serve_east_west, serve_northbound
from controllers.channel import Channel
from controllers.controller import Controller, Session
from controllers.framework import Framework
from controllers.steps import Steps


def run(framework: Framework, satellite: int, address: str, ports: tuple[int, int], api: Path) -> None:
    """Be the controller on a satellite, until killed. `ports` are for OpenFlow and for peers."""
    controller = Controller(satellite)

    def open_for_business() -> None:
        # The daemon takes an answering API to mean that switches can connect.
        _wait_for_listener(address, ports[0])
        serve_east_west(address, ports[1], controller.view)
        serve_northbound(api, Steps(controller))
        gc.freeze()  # A full collection of the framework's objects would stall requests for tens of ms.
        controller.queue.serve_forever()

    threading.Thread(target=open_for_business, daemon=True).start()
    framework.run(_application(framework, controller), address, ports[0])


def _application(framework: Framework, controller: Controller) -> Any:
    events, on = framework.events, framework.handler.set_ev_cls
    # Work starts once the switch has said who it is, a round trip before the handshake ends.
    known = [framework.handler.CONFIG_DISPATCHER, framework.handler.MAIN_DISPATCHER]
    sessions: dict[Any, Session] = {}

    def features(_: Any, event: Any) -> None:
        datapath = event.msg.datapath
        sessions[datapath] = controller.connected(event.msg.datapath_id - 1, Channel(datapath))

    def gone(_: Any, event: Any) -> None:
        if session := sessions.pop(event.datapath, None):
            controller.disconnected(session)

    def packet_in(event: Any) -> None:
        message, of = event.msg, event.msg.datapath.ofproto
        if session := sessions.get(message.datapath):
            port = message.match.get("in_port", of.OFPP_CONTROLLER)
            controller.packet_in(session, port if port < of.OFPP_MAX else None, bytes(message.data))

    def reply(_: Any, event: Any) -> None:
        message = event.msg
        if session := sessions.get(message.datapath):
            more = getattr(message, "flags", 0) & message.datapath.ofproto.OFPMPF_REPLY_MORE
            session.channel.replied(message, more=bool(more))

    def error(_: Any, event: Any) -> None:
        message = event.msg
        if session := sessions.get(message.datapath):
            reason = f"OpenFlow error {message.type}/{message.code}"
            logging.warning("controller %d, switch %d: %s", controller.satellite, session.switch, reason)
            session.channel.failed(message.xid, reason)

    def start(application: Any) -> None:
        # Straight from the socket's reader into our queue: time spent in the framework's would go uncounted.
        eagerly = framework.handler.set_ev_handler(events.EventOFPPacketIn, known)(packet_in)
        framework.dispatcher().register_handler(events.EventOFPPacketIn, eagerly)
        framework.application.start(application)

    replies = [events.EventOFPRoleReply, events.EventOFPBarrierReply, events.EventOFPFlowStatsReply]
    members = {
        "OFP_VERSIONS": [framework.version],
        "features": on(events.EventOFPSwitchFeatures, known)(features),
        "gone": on(events.EventOFPStateChange, framework.handler.DEAD_DISPATCHER)(gone),
        "start": start,
        "reply": on(replies, known)(reply),
        "error": on(events.EventOFPErrorMsg, known)(error),
    }
    return type("LeoController", (framework.application,), members)


def _wait_for_listener(address: str, port: int) -> None:
    while True:
        with socket.socket() as probe:
            if probe.connect_ex((address, port)) == 0:
                return
        time.sleep(0.002)
