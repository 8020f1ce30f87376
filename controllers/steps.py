"""The steps of a push, as a controller carries them out. Each can be repeated without harm."""

import http.client
import threading
import time
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeVar

from controllers import packets
from controllers.channel import Route
from controllers.controller import Controller, Session
from controllers.messages import Config, Migrate, RefusedError, State, Step, Switches

Item = TypeVar("Item")
Result = TypeVar("Result")


@dataclass
class _Farewell:
    """A barrier to a switch that has a new owner. Its reply shows that the answers before it arrived."""

    answered: int
    barrier: Future[None]


class Steps:
    def __init__(self, controller: Controller) -> None:
        self._controller = controller
        self._config: Config | None = None
        self._lock = threading.Lock()
        self._has_state = False
        self._leaving: dict[Session, _Farewell] = {}

    def configure(self, config: Config) -> dict[str, Any]:
        controller = self._controller
        with self._lock:
            current = self._config
            if current is not None and config.version <= current.version and config != current:
                raise RefusedError(409, f"version {config.version} is stale: {current.version} is in force")
            self._config = config
            domain = {state.switch for state in config.domain}
            self._leaving = {old: last for old, last in self._leaving.items() if old.switch not in domain}
            controller.queue.service_s = 1 / config.capacity_per_s
            controller.flow_idle_s = config.flow_idle_s
            controller.view.merge(config.domain)
        for switch in config.unreachable:
            controller.forget(switch)
        return {"version": config.version}

    def migrate(self, step: Migrate) -> dict[str, Any]:
        """Fetch the whole view from a controller that was there before."""
        body = _call_peer(step.source, "GET", None, self._current(step).patience_s)
        self._controller.view.merge(State.model_validate_json(body).switches)
        self._has_state = True
        return {"bytes": len(body)}

    def release(self, step: Switches) -> dict[str, Any]:
        """Step down to EQUAL, which a new master does not demote, so the queue can still be answered."""
        patience_s = self._current(step).patience_s
        sessions = [session for session in self._sessions() if session.switch in step.switches]
        for session, reply in [(session, session.channel.become_equal()) for session in sessions]:
            try:
                session.master = reply.result(patience_s)
            except ConnectionError:
                session.master = False
            except TimeoutError:
                raise RefusedError(504, f"switch {session.switch} does not answer") from None
        return {}

    def claim(self, step: Switches) -> dict[str, Any]:
        """Become master, and take over the requests from a marker on."""
        deadline = time.monotonic() + self._current(step).patience_s
        _each(lambda switch: self._claim(switch, step.version, deadline), step.switches)
        return {}

    def sync(self, step: Step) -> dict[str, Any]:
        """Tell the peers about this domain. All claims are done, so other switches can be let go."""
        config = self._current(step)
        domain = {state.switch for state in config.domain}
        with self._lock:
            for session in self._sessions():
                if session.switch not in domain and session not in self._leaving:
                    self._leaving[session] = _Farewell(session.answered, session.channel.barrier())
        body = State(switches=config.domain).model_dump_json()
        _each(lambda peer: _call_peer(peer, "POST", body, config.patience_s), config.peers)
        self._has_state = True
        return {"bytes": len(body) * len(config.peers)}

    def confirm(self, step: Step) -> dict[str, Any]:
        """Ask each switch who its master is, and bring its flows in line with the new view."""
        config = self._current(step)
        owned = [session for session in self._sessions() if session.owned and session not in self._leaving]
        asked = [(session, session.channel.is_master(), session.channel.routes()) for session in owned]
        try:
            for session, is_master, routes in asked:
                session.master = is_master.result(config.patience_s)
                for route in routes.result(config.patience_s):
                    self._repair(session, route)
        except (ConnectionError, TimeoutError):
            raise RefusedError(504, f"switch {session.switch} does not answer") from None
        return {"master_of": [session.switch for session in owned if session.master]}

    def stats(self) -> dict[str, Any]:
        controller, queue, sessions = self._controller, self._controller.queue, self._sessions()
        drained = self._drained()
        return {
            "satellite": controller.satellite,
            "version": self._config.version if self._config else 0,
            "has_state": self._has_state,
            "connected": [session.switch for session in sessions],
            "owned": [session.switch for session in sessions if session.owned],
            "master_of": [session.switch for session in sessions if session.master],
            "drained": drained,
            "packet_ins": dict(controller.packet_ins),
            "queue_length": len(queue),
            "oldest_wait_ms": 1000 * queue.oldest_wait_s(),
            "served": queue.served,
            "dropped": queue.dropped,
            "queue_total_ms": 1000 * queue.queue_total_s,
            "service_total_ms": 1000 * queue.service_total_s,
            "flow_mods": controller.flow_mods,
            "unroutable": controller.unroutable,
        }

    def _sessions(self) -> list[Session]:
        return list(self._controller.sessions.values())

    def _current(self, step: Step) -> Config:
        config = self._config
        if config is None or config.version != step.version:
            raise RefusedError(409, f"version {step.version} is not the one in force")
        return config

    def _claim(self, switch: int, version: int, deadline: float) -> None:
        controller, cause = self._controller, "it has not connected"
        while time.monotonic() < deadline and (session := controller.session(switch, deadline)):
            role = session.channel.become_master(version)
            session.channel.add_table_miss()
            session.channel.send_to_controllers(packets.marker(version, controller.satellite))
            try:
                session.master = role.result(deadline - time.monotonic())
            except (ConnectionError, TimeoutError) as error:
                cause = str(error) or "it does not answer"
                if controller.sessions.get(switch) is session:
                    break
                continue  # That was a connection on its way out.
            with controller.changed:
                # The marker follows the role reply closely, unless the switch dropped it.
                if controller.changed.wait_for(lambda: session.marker_version >= version, 1):
                    return
            cause = "its marker did not come back"
        raise RefusedError(504, f"cannot claim switch {switch}: {cause}")

    def _drained(self) -> list[int]:
        """The switches that can be disconnected without losing an answer."""
        drained, sessions = [], self._sessions()
        with self._lock:
            self._leaving = {session: last for session, last in self._leaving.items() if session in sessions}
            for session, last in self._leaving.items():
                if not last.barrier.done():
                    continue
                session.owned = False  # The marker came before the reply, or the switch dropped it.
                if last.answered == session.taken:
                    drained.append(session.switch)
                elif session.answered == session.taken:
                    last.answered, last.barrier = session.answered, session.channel.barrier()
        return drained

    def _repair(self, session: Session, route: Route) -> None:
        hops = self._controller.view.route(session.switch, route.destination)
        if not hops or hops[0][1] != route.port:
            session.channel.delete_route(route)  # The flow's next packet asks for the new path.


def _each(act: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """All at once, since each mostly waits for a round trip."""
    with ThreadPoolExecutor(max_workers=512) as pool:
        return list(pool.map(act, items))


def _call_peer(peer: str, method: str, body: str | None, patience_s: float) -> bytes:
    connection = http.client.HTTPConnection(peer, timeout=patience_s)
    try:
        connection.request(method, "/v1/state", body)
        response = connection.getresponse()
        if response.status != 200:
            raise RefusedError(502, f"the controller at {peer} answered {response.status}")
        return response.read()
    except (OSError, http.client.HTTPException) as error:
        raise RefusedError(502, f"cannot reach the controller at {peer}: {error}") from None
    finally:
        connection.close()
