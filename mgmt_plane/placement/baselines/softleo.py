"""SoftLEO: the first satellite of each plane controls that plane, for ever."""

from mgmt_plane.errors import InputError
from mgmt_plane.network.snapshot import Constellation
from mgmt_plane.placement.problem import Decision, Problem, Stateless
from mgmt_plane.scenario import Scenario


class SoftLeoSolver(Stateless):
    def __init__(self, scenario: Scenario, seed: int) -> None:
        self._planes = [plane for plane in Constellation(scenario).planes if plane]
        if scenario.control.controllers != len(self._planes):
            raise InputError(
                "control.controllers: solver softleo puts one controller in each plane, "
                f"so it needs {len(self._planes)}, not {scenario.control.controllers}"
            )

    def solve(self, problem: Problem) -> Decision:
        """An operator can ask for another number. Planes then go without, or get more, evenly."""
        planes, count = self._planes, problem.control.bounds[0]
        if count <= len(planes):
            sites = [planes[number * len(planes) // count][0] for number in range(count)]
        else:
            places = [(_spread(at, len(plane)), site) for plane in planes for at, site in enumerate(plane)]
            sites = [site for _, site in sorted(places)[:count]]
        anywhere, delay_ms = problem.assign_nearest(sites), problem.snapshot.paths.delay_ms
        assignment = list(anywhere.assignment)
        for plane in planes:
            if own := sorted(set(plane).intersection(sites)):
                for switch in plane:
                    assignment[switch] = own[int(delay_ms[own, switch].argmin())]
        return Decision(anywhere.controllers, tuple(assignment))


def _spread(place: int, length: int) -> int:
    """The order in which a plane's places get a controller: the first, the opposite one, then the rest."""
    return 0 if place == 0 else 1 if place == length // 2 else place + 1
