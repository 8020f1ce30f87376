"""Which satellites the ground stations use, and the shortest paths between stations. They relay nothing."""

import difflib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra

from mgmt_plane.arrays import Bools, Floats, Ints
from mgmt_plane.errors import InputError
from mgmt_plane.network.faults import Faults
from mgmt_plane.network.paths import LIGHT_KM_PER_MS, link_delays_ms
from mgmt_plane.network.snapshot import Constellation
from mgmt_plane.network.stations import station_positions_km
from mgmt_plane.network.warnings import listed
from mgmt_plane.scenario import Scenario
from mgmt_plane.scenario.ground import Station, station_key

USUAL_ELEVATION_DEG = 10


@dataclass(frozen=True)
class Routes:
    """One slot's paths between S stations, over N satellites."""

    slot: int
    rtt_ms: Floats  # (S, S): propagation there and back. Infinite where there is no path.
    covered: Bools  # (S,): whether the station sees a satellite
    previous: Ints  # (S, N + 2S): on the paths from each station. The last S nodes are the arrivals.

    def path(self, source: int, destination: int) -> list[int]:
        """The satellites on the way, in order."""
        stations, nodes = self.previous.shape
        way = [int(self.previous[source, nodes - stations + destination])]
        while 0 <= way[-1] < nodes - 2 * stations:
            way.append(int(self.previous[source, way[-1]]))
        return way[-2::-1]


def find_station(stations: Sequence[Station], name: str) -> Station:
    if not stations:
        raise InputError("the scenario has no ground stations; set ground.file or add [[ground.stations]]")
    by_key, wanted = {station_key(one.name): one for one in stations}, station_key(name)
    if wanted not in by_key:
        close = [key for key in by_key if wanted in key] or difflib.get_close_matches(wanted, by_key)
        names = listed([by_key[key].name for key in close or by_key])
        raise InputError(
            f"there is no station {name!r:.60}; {'the nearest are' if close else 'there are'} {names}"
        )
    return by_key[wanted]


def min_elevation_deg(scenario: Scenario) -> float:
    """A range alone is the only limit. With neither, stations see what the users' terminals see."""
    ground = scenario.ground
    by_range = None if ground.max_range_km is None else 0
    choices = (ground.min_elevation_deg, by_range, scenario.traffic.min_elevation_deg)
    return next((one for one in choices if one is not None), USUAL_ELEVATION_DEG)


def routes(constellation: Constellation, stations: Sequence[Station]) -> Iterator[Routes]:
    """For each slot in turn, with the scenario's failures."""
    scenario, ground = constellation.scenario, constellation.scenario.ground
    places_km, ups = station_positions_km(stations)
    lowest = np.sin(np.radians(min_elevation_deg(scenario)))
    everyone, serving, faults = np.arange(len(stations)), None, Faults()
    for slot in range(scenario.time.slots):
        for event in scenario.events:
            if event.slot == slot:
                faults = faults.changed(event, failed=event.action == "fail")
        view = constellation.sky.at(scenario.time.slot_start(slot))
        sights_km = view.positions_km - places_km[:, None]  # (S, N, 3)
        ranges_km = np.linalg.norm(sights_km, axis=2)
        usable = np.einsum("snk,sk->sn", sights_km, ups) >= lowest * ranges_km
        usable &= view.working & (ranges_km <= (ground.max_range_km or np.inf))
        usable[:, list(faults.satellites)] = False
        if ground.attach != "any":
            nearest = np.where(usable, ranges_km, np.inf).argmin(axis=1)
            if ground.attach == "longest" and serving is not None:
                nearest = np.where((serving >= 0) & usable[everyone, serving], serving, nearest)
            serving = np.where(usable.any(axis=1), nearest, -1)
            usable = np.arange(constellation.satellites) == serving[:, None]
        links = view.links[faults.links_up(view.links)]
        yield _shortest(slot, links, link_delays_ms(view.positions_km, links), usable, ranges_km)


def _shortest(slot: int, links: Ints, delays_ms: Floats, usable: Bools, ranges_km: Floats) -> Routes:
    """A station is two nodes, one that only sends and one that only receives, so no path runs through it."""
    stations, satellites = usable.shape
    below, above = np.nonzero(usable)
    starts = np.concatenate([*links.T, satellites + below, above])
    ends = np.concatenate([*links.T[::-1], above, satellites + stations + below])
    slants_ms = ranges_km[usable] / LIGHT_KM_PER_MS
    lengths_ms = np.concatenate([delays_ms, delays_ms, slants_ms, slants_ms])
    graph = csr_matrix((lengths_ms, (starts, ends)), shape=(satellites + 2 * stations,) * 2)
    one_way_ms, previous = dijkstra(graph, indices=satellites + np.arange(stations), return_predecessors=True)
    return Routes(slot, 2 * one_way_ms[:, -stations:], np.asarray(usable.any(axis=1)), previous)
