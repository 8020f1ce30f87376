"""Where the satellites are: Walker elements, SGP4, and the rotation to Earth-fixed axes."""

import math
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np
from sgp4.api import SGP4_ERRORS, WGS72, Satrec, SatrecArray, jday
from sgp4.propagation import gstime

from mgmt_plane.arrays import Floats
from mgmt_plane.errors import RunError
from mgmt_plane.scenario.network import ConstellationSettings

# WGS72, as SGP4 uses.
EARTH_RADIUS_KM = 6378.135
MU_KM3_PER_S2 = 398600.8
SGP4_DAY_ZERO = datetime(1949, 12, 31, tzinfo=UTC)


def walker_elements(shape: ConstellationSettings, epoch: datetime) -> list[Satrec]:
    """Circular, drag-free orbits of a Walker delta, in id order: plane × per_plane + place."""
    count = shape.planes * shape.per_plane
    epoch_days = (epoch - SGP4_DAY_ZERO).total_seconds() / 86_400
    motion_rad_per_min = 60 * math.sqrt(MU_KM3_PER_S2 / (EARTH_RADIUS_KM + shape.altitude_km) ** 3)
    elements = []
    for satellite in range(count):
        plane, place = divmod(satellite, shape.per_plane)
        anomaly_rad = math.tau * (place / shape.per_plane + shape.phasing * plane / count) % math.tau
        raan_rad = math.tau * plane / shape.planes
        record = Satrec()
        record.sgp4init(
            WGS72, "i", satellite + 1, epoch_days, 0.0, 0.0, 0.0, 0.0, 0.0,
            math.radians(shape.inclination_deg), anomaly_rad, motion_rad_per_min, raan_rad,
        )  # fmt: skip
        elements.append(record)
    return elements


def positions_km(elements: Sequence[Satrec], time: datetime) -> Floats:
    """Earth-fixed positions at a UTC time, shape (N, 3)."""
    seconds = time.second + time.microsecond / 1e6
    day, fraction = jday(time.year, time.month, time.day, time.hour, time.minute, seconds)
    errors, inertial_km, _ = SatrecArray(list(elements)).sgp4(np.array([day]), np.array([fraction]))
    for satellite in np.flatnonzero(errors):
        raise RunError(f"SGP4 fails for satellite {satellite} at {time}: {SGP4_ERRORS[errors[satellite, 0]]}")
    gmst_rad = gstime(day + fraction)
    cos, sin = math.cos(gmst_rad), math.sin(gmst_rad)
    return np.asarray(inertial_km[:, 0] @ np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]]))
