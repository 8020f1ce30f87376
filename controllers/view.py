"""A controller's picture of the whole network, merged from every domain, and the routes through it."""

import threading
from collections.abc import Iterable

import networkx as nx

from controllers.messages import State, SwitchState


class View:
    def __init__(self) -> None:
        self._switches: dict[int, SwitchState] = {}
        self._hosts: dict[str, tuple[int, int]] = {}  # Switch and port, by address.
        self._graph: nx.DiGraph | None = None
        self._towards: dict[int, dict[int, tuple[int, int]]] = {}
        self._lock = threading.Lock()

    def merge(self, switches: Iterable[SwitchState]) -> None:
        """The newest word on each switch wins, so the order of messages does not matter."""
        with self._lock:
            for state in switches:
                known = self._switches.get(state.switch)
                if known is None or known.version < state.version:
                    self._switches[state.switch] = state
                    self._locate_hosts(state, known)
                    self._graph, self._towards = None, {}

    def state(self) -> State:
        with self._lock:
            return State(switches=tuple(self._switches.values()))

    def route(self, start: int, host: str) -> list[tuple[int, int]]:
        """(switch, output port) along the shortest path to a host; empty if there is none."""
        with self._lock:
            if host not in self._hosts:
                return []
            end, last_port = self._hosts[host]
            towards, hops, at = self._tree(end), [], start
            if start not in towards and start != end:
                return []
            while at != end:
                following, port = towards[at]
                hops.append((at, port))
                at = following
            return [*hops, (end, last_port)]

    def prepare(self, host: str) -> None:
        """Works out the shortest paths to a host, which is otherwise left to its first `route`."""
        with self._lock:
            if host in self._hosts:
                self._tree(self._hosts[host][0])

    def address(self, switch: int) -> str | None:
        return state.address if (state := self._switches.get(switch)) else None

    def host_port(self, switch: int) -> int | None:
        return state.host_port if (state := self._switches.get(switch)) else None

    def _locate_hosts(self, state: SwitchState, known: SwitchState | None) -> None:
        self._hosts[state.host] = state.switch, state.host_port
        for station in state.stations.keys() | (known.stations if known else {}).keys():
            # Its last satellite may not have said yet that it has left, and never will if it has failed.
            claims = [one for one in self._switches.values() if station in one.stations]
            if newest := max(claims, key=lambda one: one.version, default=None):
                self._hosts[station] = newest.switch, newest.stations[station]
            else:
                del self._hosts[station]

    def _tree(self, end: int) -> dict[int, tuple[int, int]]:
        if end not in self._towards:
            self._towards[end] = self._next_hops(end)
        return self._towards[end]

    def _next_hops(self, end: int) -> dict[int, tuple[int, int]]:
        """(neighbour, port) for each switch that can reach `end`."""
        if self._graph is None:
            self._graph = self._links()
        shortest = nx.dijkstra_predecessor_and_distance(self._graph, end)[0]
        # Every controller must break a tie the same way.
        nearer = {at: min(tied) for at, tied in shortest.items() if tied}
        return {at: (following, self._graph[at][following]["port"]) for at, following in nearer.items()}

    def _links(self) -> nx.DiGraph:
        # A failed satellite's last word still lists its links, so both ends must agree.
        listed = {
            (state.switch, link.neighbour): link for state in self._switches.values() for link in state.links
        }
        graph = nx.DiGraph()
        graph.add_nodes_from(self._switches)
        for (one, other), link in listed.items():
            if (other, one) in listed:
                graph.add_edge(one, other, port=link.port, weight=max(link.delay_ms, 1e-6))
        return graph
