"""One object's orbit, whichever form it was read from."""

import math
import re
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from statistics import median_low
from typing import Any

from sgp4 import omm
from sgp4.api import Satrec

from mgmt_plane.errors import InputError

# WGS72, as SGP4 uses.
EARTH_RADIUS_KM = 6378.135
MU_KM3_PER_S2 = 398600.8
SGP4_DAY_ZERO = datetime(1949, 12, 31, tzinfo=UTC)
_DAY_ZERO_JULIAN = 2433281.5

MAX_OBJECTS = 100_000
MAX_ALPHA5 = 339_999  # The highest catalogue number that a TLE can hold.
# The bounds of what TLE and OMM both hold, by OMM's names and in its units.
RANGES = {
    "MEAN_MOTION": (0.01, 20),
    "ECCENTRICITY": (0, 0.9999999),
    "INCLINATION": (0, 180),
    "RA_OF_ASC_NODE": (-360, 360),
    "ARG_OF_PERICENTER": (-360, 360),
    "MEAN_ANOMALY": (-360, 360),
}
NOT_SGP4 = "these elements are for SGP4-XP or another theory, and only SGP4 elements can be used"
WALKER_ADVICE = (
    "To describe a Walker pattern, set planes, per_plane, phasing, altitude_km and inclination_deg under "
    "[constellation] in a TOML scenario"
)


class NoOrbitsError(InputError):
    """The file is no damaged element file, but holds something else."""


@dataclass(frozen=True)
class ElementSet:
    name: str
    number: int  # In the catalogue; 0 if the file gives none.
    orbit: Satrec
    line: int = 0
    debris: bool = False  # As the file marks it.
    decayed: bool = False
    given: Any = field(default=None, compare=False, repr=False)  # What `orbit_of` made the orbit from.

    @property
    def epoch(self) -> datetime:
        return SGP4_DAY_ZERO + timedelta(self.orbit.jdsatepoch - _DAY_ZERO_JULIAN + self.orbit.jdsatepochF)

    @property
    def altitude_km(self) -> float:
        """From the mean motion by Kepler's law, as a scenario's `altitude_km` is."""
        return math.cbrt(MU_KM3_PER_S2 / (self.orbit.no_kozai / 60) ** 2) - EARTH_RADIUS_KM

    @property
    def inclination_deg(self) -> float:
        return math.degrees(self.orbit.inclo)


@dataclass(frozen=True)
class ElementFile:
    form: str
    objects: list[ElementSet]
    grid: tuple[int, int] | None = None  # Planes and satellites per plane, which Hypatia's form states.
    unchecked_lines: int = 0  # TLE lines that have no checksum.
    overlong_lines: int = 0  # TLE lines with a digit after their checksum.

    @property
    def epoch(self) -> datetime:
        """The median epoch to the second, so that a few stale objects do not move it."""
        flying = [one for one in self.objects if not one.decayed] or self.objects
        middle = median_low(one.epoch for one in flying)
        return (middle + timedelta(seconds=0.5)).replace(microsecond=0)


def orbit_of(given: list[str] | dict[str, Any]) -> Satrec:
    """From a TLE's two lines in their standard columns, or from OMM's fields."""
    if isinstance(given, list):
        return Satrec.twoline2rv(*given)
    omm.initialize(orbit := Satrec(), given)
    return orbit


def tidy_name(name: str, number: int) -> str:
    """On one line and without control characters, so that it is safe in every export."""
    name = re.sub(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]", "?", " ".join(name.split()))
    return name[:100] or f"object {number}"
