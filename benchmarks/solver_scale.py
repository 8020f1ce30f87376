"""The default solver's time, memory and quality on a large Walker shell, one controller per 20 satellites.

The first slot is a cold start. Each slot is held against the same solver with more effort.
"""

import argparse
import resource
import time

from mgmt_plane.network.sizing import scaled_weights
from mgmt_plane.placement.costs import evaluate
from mgmt_plane.placement.solvers import DEFAULT_SOLVER, make_solver
from mgmt_plane.planning.planner import Planner
from mgmt_plane.scenario import load_scenario

SHELLS = {288: (18, 16), 1584: (72, 22), 4408: (76, 58)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("satellites", type=int, choices=SHELLS)
    parser.add_argument("--slots", type=int, default=3)
    parser.add_argument("--effort", type=float, default=10, help="of the yardstick; 0 for none")
    parser.add_argument("--set", action="append", default=[], metavar="SECTION.KEY=VALUE")
    arguments = parser.parse_args()
    planes, per_plane = SHELLS[arguments.satellites]
    weights = scaled_weights(arguments.satellites, arguments.satellites // 20)
    settings = [
        f"constellation.planes={planes}",
        f"constellation.per_plane={per_plane}",
        "constellation.altitude_km=550",
        f"control.controllers={arguments.satellites // 20}",
        "time.start=2022-01-01T10:00:00Z",
        *(f"weights.{name}={weight}" for name, weight in weights.items()),
        *arguments.set,
    ]
    planner = Planner(load_scenario("paper-72", settings), DEFAULT_SOLVER, 0)
    state = planner.first()
    for slot in range(arguments.slots):
        problem, started = planner.build_problem(state), time.process_time()
        decision = planner.solver(DEFAULT_SOLVER).decide(problem)
        cpu_s, objective = time.process_time() - started, evaluate(problem, decision).objective
        line = f"slot {slot}: objective {objective:.2f} in {cpu_s:.2f} s of CPU"
        if arguments.effort:
            longer = load_scenario("paper-72", [*settings, f"anneal.effort={arguments.effort}"])
            best = evaluate(problem, make_solver(DEFAULT_SOLVER, longer, 1).solve(problem)).objective
            line += f", {objective / best - 1:+.2%} against {arguments.effort:g} times the effort"
        print(line, flush=True)
        del problem
        state = planner.after(planner.adopt(state, decision))
    print(f"peak memory of the process: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")


if __name__ == "__main__":
    main()
