"""Which satellite each ground station uses, and how far away it is."""

import difflib
import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mgmt_plane.errors import InputError
from mgmt_plane.network.paths import LIGHT_KM_PER_MS, Paths
from mgmt_plane.network.readers.stations import station_positions_km
from mgmt_plane.network.warnings import listed
from mgmt_plane.runtime.arrays import Bools, Floats
from mgmt_plane.scenario import Scenario
from mgmt_plane.scenario.ground import Station, station_key

USUAL_ELEVATION_DEG = 10
UNCOVERED = -1
MAX_WARNED_SINGLY = 16  # Stations that are out of sight in one slot.


class Terminal(NamedTuple):
    """An end of a path: a station, or the host on a satellite."""

    on_ground: bool
    number: int


@dataclass(frozen=True)
class Uplinks:
    """An entry for each station."""

    satellites: tuple[int, ...] = ()  # UNCOVERED for one that sees none.
    delays_ms: tuple[float, ...] = ()  # Infinite for that one.

    def round_trip_ms(self, paths: Paths, one: Terminal, other: Terminal) -> float:
        """Propagation alone. Infinite where there is no path."""
        (start, up_ms), (end, down_ms) = (
            (self.satellites[at], self.delays_ms[at]) if on_ground else (at, 0.0)
            for on_ground, at in (one, other)
        )
        return 2 * (up_ms + float(paths.delay_ms[start, end]) + down_ms)


class Ground:
    """Some stations, under a scenario's rules for seeing satellites and attaching to them."""

    def __init__(self, scenario: Scenario, stations: Sequence[Station]) -> None:
        self.stations, self._settings = list(stations), scenario.ground
        self.places_km, self._ups = station_positions_km(stations)
        usual_deg = min_elevation_deg(scenario)
        least_deg = [
            usual_deg if one.min_elevation_deg is None else one.min_elevation_deg for one in stations
        ]
        self._lowest = np.sin(np.radians(least_deg))[:, None]
        ends = {station_key(end) for one in scenario.measurements for end in (one.source, one.destination)}
        self._only_sites = {station_key(site.station) for site in scenario.sites if site.station} - ends

    def sights(self, positions_km: Floats, down: Collection[int]) -> tuple[Bools, Floats]:
        """Whether each station can use each satellite, and the delay to it in ms. Both have shape (S, N)."""
        sights_km = positions_km - self.places_km[:, None]
        ranges_km = np.linalg.norm(sights_km, axis=2)
        usable = np.einsum("snk,sk->sn", sights_km, self._ups) >= self._lowest * ranges_km
        usable &= ranges_km <= (self._settings.max_range_km or np.inf)
        usable[:, [failed for failed in down if failed < len(positions_km)]] = False
        return usable, ranges_km / LIGHT_KM_PER_MS

    def attach(self, usable: Bools, delays_ms: Floats, before: Sequence[int] = ()) -> Uplinks:
        """`before` are the previous slot's satellites. Under "any", which has none, it gives the nearest."""
        everyone, delays_ms = np.arange(len(usable)), np.where(usable, delays_ms, np.inf)
        serving = delays_ms.argmin(axis=1)
        if self._settings.attach == "longest" and len(before):
            held = np.array(before)
            serving = np.where((held != UNCOVERED) & usable[everyone, held], held, serving)
        return Uplinks(
            tuple(np.where(usable.any(axis=1), serving, UNCOVERED).tolist()),
            tuple(delays_ms[everyone, serving].tolist()),
        )

    def warnings(self, uplinks: Uplinks) -> list[str]:
        return self.out_of_sight([at for at, one in enumerate(uplinks.satellites) if one == UNCOVERED], "in")

    def out_of_sight(self, stations: Iterable[int], when: str) -> list[str]:
        """A station that only carries a site is no news: the solver then puts no controller there."""
        names = [self.stations[at].name for at in stations]
        names = [name for name in names if station_key(name) not in self._only_sites]
        # One for each, so that a summary counts each station's slots.
        groups = [[name] for name in names] if len(names) <= MAX_WARNED_SINGLY else [names]
        return [f"no satellite is in sight of {listed(one)}: unreachable {when} this slot" for one in groups]


def min_elevation_deg(scenario: Scenario) -> float:
    """A range alone is the only limit. With neither, stations see what the users' terminals see."""
    ground = scenario.ground
    by_range = None if ground.max_range_km is None else 0
    choices = (ground.min_elevation_deg, by_range, scenario.traffic.min_elevation_deg)
    return next((one for one in choices if one is not None), USUAL_ELEVATION_DEG)


def station_number(names: Sequence[str | Station], name: str) -> int:
    """Of several with one name, `Name#2` is the second."""
    if not names:
        raise InputError("the scenario has no ground stations; set ground.file or add [[ground.stations]]")
    by_key, wanted = dict[str, list[int]](), station_key(name)
    words = [one if isinstance(one, str) else one.name for one in names]
    for at, word in enumerate(words):
        by_key.setdefault(station_key(word), []).append(at)
    nth = re.fullmatch(r"(.+?) ?#([1-9][0-9]{0,4})", wanted)
    if wanted not in by_key and nth and int(nth[2]) <= len(by_key.get(nth[1], ())):
        return by_key[nth[1]][int(nth[2]) - 1]
    if len(alike := by_key.get(wanted, [])) > 1:
        choices = [f"'{words[at]}#{place}'{_where(names[at])}" for place, at in enumerate(alike, 1)]
        raise InputError(f"{len(alike)} stations are called {name!r:.60}; choose from {listed(choices)}")
    if not alike:
        close = [key for key in by_key if wanted in key] or difflib.get_close_matches(wanted, by_key)
        found = listed([words[by_key[key][0]] for key in close or by_key])
        raise InputError(
            f"there is no station {name!r:.60}; {'the nearest are' if close else 'there are'} {found}"
        )
    return alike[0]


def _where(station: str | Station) -> str:
    return "" if isinstance(station, str) else f" at {station.latitude_deg:g}°, {station.longitude_deg:g}°"


def find_terminal(stations: Sequence[Station], satellites: int, name: str) -> Terminal:
    host = re.fullmatch(r"h([0-9]{1,7})", name)
    if host and int(host[1]) < satellites:
        return Terminal(False, int(host[1]))
    if not stations:
        raise InputError(
            f"there is no host {name!r:.60}: hosts are h0 to h{satellites - 1}, and no stations are set"
        )
    return Terminal(True, station_number(stations, name))
