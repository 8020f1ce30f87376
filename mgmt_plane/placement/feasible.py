"""Makes any solver honour pins, exclusions and a split network.

A solver only ever sees a connected network and a previous decision in which every switch has a controller.
"""

from dataclasses import replace

import numpy as np

from mgmt_plane.network.snapshot import Snapshot
from mgmt_plane.placement.problem import UNASSIGNED, Decision, Problem, Share, Solver
from mgmt_plane.runtime.arrays import Ints


def solve_feasibly(solver: Solver, problem: Problem) -> Decision:
    """Has fewer controllers than asked only when too few satellites can host one."""
    snapshot = problem.snapshot
    if len(problem.excluded) == snapshot.candidates:
        return Decision((), (UNASSIGNED,) * snapshot.satellites)
    seen = as_solver_sees(problem)
    answer = solver.solve(seen)
    replace(seen, pinned=frozenset(), excluded=frozenset()).check(answer)
    return reachable(snapshot, _relocated(seen, answer))


def as_solver_sees(problem: Problem) -> Problem:
    hosts = problem.snapshot.candidates - len(problem.excluded)
    if 0 < hosts < problem.control.bounds[0]:
        problem = replace(problem, control=problem.control.model_copy(update={"controllers": hosts}))
    snapshot, previous = _joined(problem.snapshot), _completed(problem.previous)
    return replace(problem, snapshot=snapshot, previous=previous, pinned=_anchors(problem))


def parts(snapshot: Snapshot) -> list[Ints]:
    """The working satellites, grouped by who can reach whom. The busiest part is first."""
    if not snapshot.down and np.isfinite(snapshot.paths.delay_ms[0]).all():
        return [np.arange(snapshot.satellites)]
    labels = np.isfinite(snapshot.paths.delay_ms[: snapshot.satellites]).argmax(axis=1)
    found = [np.flatnonzero(labels == label) for label in np.unique(labels) if label not in snapshot.down]
    return sorted(found, key=lambda part: (-snapshot.requests[part].sum(), -len(part)))


def reachable(snapshot: Snapshot, decision: Decision) -> Decision:
    """The decision, with each switch whose controller is gone or out of reach given to the nearest.

    What such a helper served goes back to the master.
    """
    delay_ms = snapshot.paths.delay_ms
    controllers = sorted(int(site) for site in decision.controllers if site not in snapshot.down)
    assignment = [int(master) for master in decision.assignment]
    hosts, apart = set(controllers), np.isinf(delay_ms[assignment, np.arange(len(assignment))]).tolist()
    for switch, master in enumerate(assignment):
        if master not in hosts or apart[switch]:
            near = [site for site in controllers if np.isfinite(delay_ms[site, switch])]
            assignment[switch] = near[int(delay_ms[near, switch].argmin())] if near else UNASSIGNED
    shares = sorted(
        Share(int(share.switch), int(share.controller), float(share.fraction))
        for share in decision.shares
        if share.controller in controllers
        and share.controller != assignment[share.switch]
        and np.isfinite(delay_ms[share.controller, share.switch])
    )
    return Decision(tuple(controllers), tuple(assignment), tuple(shares))


def _joined(snapshot: Snapshot) -> Snapshot:
    """Parts are put as far apart as the farthest satellites within one."""
    paths = snapshot.paths
    if np.isfinite(paths.delay_ms[0]).all():
        return snapshot
    apart = np.isinf(paths.delay_ms)
    delay_ms = np.where(apart, max(1.0, paths.delay_ms[~apart].max()), paths.delay_ms)
    return replace(snapshot, paths=replace(paths, delay_ms=delay_ms))


def _completed(previous: Decision | None) -> Decision | None:
    if previous is None or not previous.controllers:
        return None
    first, hosts = previous.controllers[0], set(previous.controllers)
    if hosts.issuperset(previous.assignment):
        return previous
    masters = (master if master in hosts else first for master in previous.assignment)
    return replace(previous, assignment=tuple(masters))


def _anchors(problem: Problem) -> frozenset[int]:
    """The pins, and one more in each part of a split network that has none, while controllers last."""
    pinned, found = set(problem.pinned), parts(problem.snapshot)
    previous = problem.previous.controllers if problem.previous else ()
    for part in found if len(found) > 1 else []:
        hosts = [site for site in part.tolist() if site not in problem.excluded]
        if hosts and pinned.isdisjoint(hosts) and len(pinned) < problem.control.bounds[1]:
            hosts = [site for site in hosts if site in previous] or hosts
            pinned.add(hosts[int(problem.snapshot.paths.delay_ms[np.ix_(hosts, part)].sum(axis=1).argmin())])
    return frozenset(pinned)


def _relocated(problem: Problem, decision: Decision) -> Decision:
    """Moves controllers, with their domains, the shortest way onto pinned and off excluded satellites."""
    if problem.pinned.issubset(decision.controllers) and problem.excluded.isdisjoint(decision.controllers):
        return decision
    delay_ms = problem.snapshot.paths.delay_ms
    site_of = {int(site): int(site) for site in decision.controllers}
    added = []
    for pin in sorted(problem.pinned.difference(site_of)):
        free = [old for old, new in site_of.items() if new not in problem.pinned]
        free = [old for old in free if old in problem.excluded] or free
        if free:
            site_of[free[int(delay_ms[pin, free].argmin())]] = pin
        else:
            added.append(pin)
    for old in [old for old, new in site_of.items() if new in problem.excluded]:
        taken = problem.excluded.union(site_of.values())
        site_of[old] = next(
            (site for site in np.argsort(delay_ms[old]).tolist() if site not in taken), UNASSIGNED
        )
    controllers = {*site_of.values(), *added} - {UNASSIGNED}
    shares = tuple(replace(share, controller=site_of[share.controller]) for share in decision.shares)
    return Decision(tuple(controllers), tuple(site_of[master] for master in decision.assignment), shares)
