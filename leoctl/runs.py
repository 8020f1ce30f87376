"""The commands that play a scenario: plan and emulate.

Commands import their machinery when they run, so that `--help` and the operator's commands start at once.
"""

import typer

from leoctl.display import tracked
from leoctl.options import Force, Json, Out, Overrides, Resume, ScenarioArgument, Seed, Slots, SolverName

commands = typer.Typer()


@commands.command()
def plan(
    scenario: ScenarioArgument = None,
    overrides: Overrides = None,
    slots: Slots = None,
    solver: SolverName = None,
    seed: Seed = None,
    out: Out = None,
    force: Force = False,
    resume: Resume = False,
    as_json: Json = False,
) -> None:
    """Decide every slot from the model alone. Needs no root."""
    from leoctl.outcome import show_outcome
    from leoctl.request import RunRequest
    from mgmt_plane.daemon.plan import plan as plan_slots

    request = RunRequest.parse("plan", scenario, overrides, slots, solver, seed, out, force, resume)
    planner = request.planner()
    with request.open_folder() as folder:
        for _ in tracked(
            plan_slots(planner, folder), "planning", planner.scenario.time.slots, request.finished
        ):
            pass
    show_outcome(request.out, as_json)
