"""Real controllers at the sites of `sites-72`, against `expected`, and through changes under load.

sudo .venv/bin/python -m benchmarks.sites

Service is paced, so agreement with `expected` checks the emulator, and is no finding.
"""

import tempfile
from itertools import pairwise

import leoctl
from benchmarks.aims import aim
from mgmt_plane.results.summary import summarise

MAX_ERROR, MIN_CHANGES = 0.05, 5
DELHI = {"name": "Delhi", "latitude_deg": 28.61, "longitude_deg": 77.21}
GROUND, GEO = {"kind": "ground", "station": "Delhi"}, {"kind": "geo", "longitude_deg": 0}
MEO = {"kind": "walker", "planes": 1, "per_plane": 1, "altitude_km": 8062, "inclination_deg": 0}
PLACEMENTS = {
    "ground": {"control.only_on": "ground"},
    "geostationary": {"control.only_on": "geo"},
    "mixed": {"sites": [{"kind": "ground", "station": "Frankfurt"}, GEO, MEO]},
}


def fate(seen):
    return f"of {seen.sent}, {seen.lost} lost and {seen.duplicated} duplicated"


def against_expected(name, settings, out):
    settings = settings | {"emulation.window_seconds": 5}
    with leoctl.Emulation("sites-72", overrides=settings, slots=2, out=out) as net:
        for site in (72, 73, 74) if name == "mixed" else ():
            net.pin(site)
        if name == "mixed":  # Or the solver would leave the distant ones idle.
            sites = net.status().controllers
            net.replace(assignment=[sites[switch % len(sites)] for switch in range(72)])
        seen = summarise(net).measured
    error = seen.response_ms / seen.expected_response_ms - 1
    aim(
        f"{name}: {seen.expected_response_ms:.1f} ms expected, {seen.response_ms:.1f} measured, {error:+.1%} "
        f"(aim ±{MAX_ERROR:.0%}); {fate(seen)}",
        abs(error) <= MAX_ERROR and not (seen.lost or seen.duplicated),
    )


class EverySite:
    def solve(self, problem):
        sites = problem.hosts
        return leoctl.Decision(tuple(sites), tuple(sites[switch % len(sites)] for switch in range(72)))


def through_changes(out):
    """The load never pauses. In this minute, many of the stations change their satellite."""
    settings = {"control.only_on": "ground", "control.controllers": 16, "ground.min_elevation_deg": 0}
    settings |= {"time.start": "2022-01-01T12:30:00Z", "time.slot_seconds": 10, "emulation.load_scale": 0.01}
    records = list(
        leoctl.emulate("sites-72", overrides=settings, slots=6, solver=EverySite(), out=out).slots()
    )
    changes = sum(
        one.uplinks[site - 72] != other.uplinks[site - 72]
        for one, other in pairwise(records)
        for site in set(one.assignment) & set(other.assignment)
    )
    seen = summarise(records).measured
    aim(
        f"{changes} changes of a ground site's satellite: {fate(seen)}",
        changes >= MIN_CHANGES and not (seen.lost or seen.duplicated),
    )


class ThereAndBack:
    """Moves one of two controllers from a satellite to the ground, to a geostationary site, and back."""

    def solve(self, problem):
        away = (40, 72, 40, 73, 40)[problem.snapshot.slot]
        return leoctl.Decision((0, away), (0, away) * 36)


def there_and_back(out):
    settings = {"sites": [GROUND, GEO], "ground.stations": [DELHI], "ground.min_elevation_deg": 0}
    settings |= {"control.controllers": 2, "control.capacity_per_s": 12_000, "time.slot_seconds": 6}
    summary = summarise(leoctl.emulate(overrides=settings, slots=5, solver=ThereAndBack(), out=out).slots())
    seen = summary.measured
    aim(
        f"{summary.migrations} migrations to a site or back: {fate(seen)}",
        summary.migrations == 4 and not (seen.lost or seen.duplicated),
    )


def main():
    with tempfile.TemporaryDirectory() as out:
        for name, settings in PLACEMENTS.items():
            against_expected(name, settings, f"{out}/{name}")
        through_changes(f"{out}/changes")
        there_and_back(f"{out}/migrations")


if __name__ == "__main__":
    main()
