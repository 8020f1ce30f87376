"""Sorts the objects of an element file into shells and planes, and says why the rest are left out."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from mgmt_plane.arrays import Bools, Floats, Ints
from mgmt_plane.elements import ElementFile, ElementSet
from mgmt_plane.network.orbits import Propagator, mean_angles_deg
from mgmt_plane.network.planes import (
    FEWEST_IN_PLANE,
    find_planes,
    gaps_deg,
    mean_deg,
    seam_after,
    without_spares,
)

FEWEST_IN_SHELL = 6
MOST_ECCENTRIC = 0.05
INCLINATION_DEG = 0.1  # Two of Starlink's shells are 0.16° apart.
LEVEL_KM = 1.5  # Satellites that keep station hold their altitude to well within this.
STEP_KM = 5  # OneWeb stacks the planes of one shell 4 km apart.
OFF_PLANE_KM = 8  # Iridium parks spares 15 km below the plane.
_DEBRIS = re.compile(r"(?i)\b(DEB|DEBRIS|R/B|AKM|PKM)\b")


@dataclass(frozen=True)
class LeftOut:
    name: str
    number: int
    reason: str
    detail: str = ""


@dataclass(frozen=True)
class Shell:
    planes: list[list[ElementSet]]  # Each in flying order. A star's seam follows the last.
    star: bool

    @property
    def members(self) -> list[ElementSet]:
        return [one for plane in self.planes for one in plane]


@dataclass(frozen=True)
class Survey:
    shells: list[Shell]  # The largest first.
    left_out: list[LeftOut]


def survey(file: ElementFile) -> Survey:
    """Every object ends in one shell or is left out. Orbits are compared at the file's own epoch."""
    objects, left_out = _screen(file.objects, file.epoch)
    sky = _Sky(objects, file.epoch)
    found: list[list[Ints]] = []
    for planes in sky.candidates():
        if sky.is_kept(planes) and not any(sky.waits_for(planes, np.concatenate(shell)) for shell in found):
            found.append(planes)
            sky.free[np.concatenate(planes)] = False
    shells, spare = [], np.zeros(len(objects), dtype=np.bool_)
    for planes in found:
        working = without_spares(planes, sky.phases_deg)
        spare[np.setdiff1d(np.concatenate(planes), np.concatenate(working))] = True
        shells.append(sky.in_order(working))
    ranges = [sky.extent(np.concatenate(planes)) for planes in found]
    for at in np.flatnonzero(sky.free | spare):
        one = objects[at]
        cause = ("spare", "between the evenly spaced satellites") if spare[at] else _why_free(one, ranges)
        left_out.append(LeftOut(one.name, one.number, *cause))
    return Survey(sorted(shells, key=lambda shell: -len(shell.members)), left_out)


def _screen(objects: Sequence[ElementSet], time: datetime) -> tuple[list[ElementSet], list[LeftOut]]:
    """Sets aside what cannot be a working satellite, wherever it flies."""
    newest: dict[int, datetime] = {}
    for one in objects:
        newest[one.number] = max(one.epoch, newest.get(one.number, one.epoch))
    failures = Propagator([one.orbit for one in objects]).failures(time)
    kept, left_out, seen = [], [], set()
    for at, one in enumerate(objects):
        orbit = one.orbit
        # Generated files often give every satellite one number, so the orbit must be the same too.
        identity = (one.number, one.epoch, orbit.inclo, orbit.nodeo, orbit.argpo, orbit.mo, orbit.no_kozai)
        if identity in seen or (one.number and one.epoch < newest[one.number]):
            cause = "repeated", f"line {one.line}; the newest elements for the number are used"
        elif one.decayed:
            cause = "decayed", ""
        elif one.debris or _DEBRIS.search(one.name):
            cause = "debris", ""
        elif at in failures:
            cause = "SGP4 fails", failures[at]
        elif orbit.ecco > MOST_ECCENTRIC:
            cause = "eccentric", f"eccentricity {orbit.ecco:.3f}"
        else:
            kept.append(one)
            seen.add(identity)
            continue
        left_out.append(LeftOut(one.name, one.number, *cause))
    return kept, left_out


def _why_free(one: ElementSet, shells: Sequence[tuple[float, float, float]]) -> tuple[str, str]:
    """`shells` holds each shell's inclination, and its lowest and highest altitude."""
    offsets_km = [
        one.altitude_km - min(max(one.altitude_km, low_km), high_km)
        for inclination_deg, low_km, high_km in shells
        if abs(one.inclination_deg - inclination_deg) < 0.5
    ]
    if not offsets_km:
        return "in no shell", f"at {one.altitude_km:.0f} km and {one.inclination_deg:.1f}°"
    offset_km = min(offsets_km, key=abs)
    if abs(offset_km) <= LEVEL_KM:
        return "between planes", f"at {one.altitude_km:.0f} km, but in none of the shell's planes"
    return "spare or in transit", f"{abs(offset_km):.0f} km {'above' if offset_km > 0 else 'below'} its shell"


class _Sky:
    """The objects' orbits as arrays, and which of them no shell has taken yet."""

    def __init__(self, objects: Sequence[ElementSet], time: datetime) -> None:
        self.objects = objects
        self.altitudes_km = np.array([one.altitude_km for one in objects])
        self.inclinations_deg = np.array([one.inclination_deg for one in objects])
        self.nodes_deg, self.phases_deg = mean_angles_deg([one.orbit for one in objects], time)
        self.free: Bools = np.ones(len(objects), dtype=np.bool_)

    def candidates(self) -> Iterator[list[Ints]]:
        """The planes of free objects at one inclination and about one altitude, the most crowded first."""
        from scipy.spatial import KDTree  # Slow to import, and a Walker pattern does without it.

        if not self.objects:
            return
        points = np.column_stack([2 * self.inclinations_deg / INCLINATION_DEG, self.altitudes_km / LEVEL_KM])
        crowds = KDTree(points).query_ball_point(points, 1, p=np.inf, return_length=True)
        tried = crowds < FEWEST_IN_PLANE
        for seed in np.argsort(-crowds, kind="stable"):
            if tried[seed] or not self.free[seed]:
                continue
            level = self.free & (np.abs(points - points[seed]).max(axis=1) <= 1)
            tilt_deg = np.median(self.inclinations_deg[level])
            alike = self.free & (np.abs(self.inclinations_deg - tilt_deg) <= INCLINATION_DEG)
            crowded = alike & (crowds >= max(FEWEST_IN_PLANE, 0.1 * crowds[seed]))
            levels_km = np.sort(self.altitudes_km[crowded])
            stacks = np.split(levels_km, np.flatnonzero(np.diff(levels_km) > STEP_KM) + 1)
            stack = next((one for one in stacks if (one == self.altitudes_km[seed]).any()), None)
            tried[seed] = True
            if stack is None:
                continue
            outside_km = np.maximum(stack[0] - self.altitudes_km, self.altitudes_km - stack[-1])
            tried |= alike & (outside_km <= 0)
            # A crowded level beyond a step is another shell's.
            band = np.flatnonzero(alike & (outside_km <= np.where(crowded, 0, OFF_PLANE_KM)))
            planes = [band[plane] for plane in find_planes(self.nodes_deg[band])]
            planes = [plane[self._off_level_km(plane) <= OFF_PLANE_KM] for plane in planes]
            yield [
                plane
                for plane in planes
                if self._is_plane(plane) and np.median(outside_km[plane]) <= LEVEL_KM
            ]

    def is_kept(self, planes: Sequence[Ints]) -> bool:
        """Whether planes are kept as a constellation, and not a debris cloud or a batch just launched."""
        count = sum(map(len, planes))
        kept = [
            plane
            for plane in planes
            if gaps_deg(self.phases_deg[plane]).max() <= min(180, 360 * 8 / len(plane))
            and np.median(self._off_level_km(plane)) <= LEVEL_KM
        ]
        return count >= FEWEST_IN_SHELL and sum(map(len, kept)) >= count / 2

    def waits_for(self, planes: Sequence[Ints], shell: Ints) -> bool:
        """Whether these are a few irregular planes, parked on their way to a shell of their inclination."""
        members = np.concatenate(planes)
        alike = abs(self.extent(members)[0] - self.extent(shell)[0]) <= INCLINATION_DEG
        gaps = np.sort(gaps_deg(np.array([mean_deg(self.nodes_deg[plane]) for plane in planes])))
        regular = len(gaps) > 1 and gaps[-2 if len(gaps) > 2 else -1] < 1.25 * gaps[0]  # But for a seam.
        return alike and len(members) < len(shell) / 4 and not regular

    def extent(self, members: Ints) -> tuple[float, float, float]:
        low_km, high_km = np.quantile(self.altitudes_km[members], [0.03, 0.97])
        return float(np.median(self.inclinations_deg[members])), float(low_km), float(high_km)

    def in_order(self, planes: Sequence[Ints]) -> Shell:
        """Counting starts at the lowest catalogue number, so that the order of the file does not matter."""
        rings = []
        for plane in planes:
            ring = [self.objects[at] for at in plane[np.argsort(self.phases_deg[plane], kind="stable")]]
            first = min(range(len(ring)), key=lambda at: (ring[at].number, ring[at].line))
            rings.append(ring[first:] + ring[:first])
        seam = seam_after(np.array([mean_deg(self.nodes_deg[plane]) for plane in planes]))
        first = min(range(len(rings)), key=lambda at: (rings[at][0].number, rings[at][0].line))
        first = first if seam is None else seam + 1
        return Shell(rings[first:] + rings[:first], star=seam is not None)

    def _is_plane(self, plane: Ints) -> bool:
        """In a large catalogue a few objects share a plane by chance, but not their altitude as well."""
        if len(plane) < FEWEST_IN_PLANE:
            return False
        return len(plane) >= FEWEST_IN_SHELL or np.sort(self._off_level_km(plane))[2] <= LEVEL_KM / 3

    def _off_level_km(self, plane: Ints) -> Floats:
        return np.asarray(np.abs(self.altitudes_km[plane] - np.median(self.altitudes_km[plane])))
