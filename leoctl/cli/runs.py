"""The commands that play a scenario: plan and emulate.

Commands import their machinery when they run, so that `--help` and the operator's commands start at once.
"""

import shlex
from typing import Annotated

import typer

import leoctl
from leoctl.cli.display import say, show
from leoctl.cli.options import (
    MAX_SLOTS,
    Apps,
    CalibrationFile,
    Force,
    Json,
    Listen,
    Out,
    Overrides,
    Resume,
    ScenarioArgument,
    Seed,
    Slots,
    SolverName,
    TokenFile,
)
from mgmt_plane.errors import InputError

commands = typer.Typer()


@commands.command()
def plan(
    scenario: ScenarioArgument = None,
    overrides: Overrides = None,
    slots: Slots = None,
    solver: SolverName = None,
    seed: Seed = None,
    calibration: CalibrationFile = None,
    out: Out = None,
    force: Force = False,
    resume: Resume = False,
    as_json: Json = False,
) -> None:
    """Decide every slot from the model alone. Needs no root."""
    from leoctl.cli.run_output import show_outcome

    run = leoctl.plan(
        scenario,
        overrides=overrides,
        slots=slots,
        solver=solver,
        seed=seed,
        calibration=calibration,
        out=out,
        force=force,
        resume=resume,
        progress=True,
    )
    show_outcome(run.path, as_json)


@commands.command()
def emulate(
    scenario: ScenarioArgument = None,
    overrides: Overrides = None,
    slots: Slots = None,
    solver: SolverName = None,
    seed: Seed = None,
    calibration: CalibrationFile = None,
    out: Out = None,
    listen: Listen = None,
    token_file: TokenFile = None,
    forever: Annotated[
        bool, typer.Option("--forever", help="Run until stopped with Ctrl-C or kill.")
    ] = False,
    force: Force = False,
    resume: Resume = False,
    as_json: Json = False,
    apps: Apps = None,
) -> None:
    """Drive real controllers in an emulated network, and measure them. Needs root."""
    from leoctl.arguments import with_apps
    from leoctl.cli.emulate import play
    from leoctl.cli.run_output import show_outcome
    from leoctl.request import RunRequest

    if forever and slots:
        raise InputError("--forever and --slots contradict each other")
    slots = MAX_SLOTS if forever else slots
    request = RunRequest.parse(
        "emulate",
        scenario,
        with_apps(scenario, overrides, apps),
        slots,
        solver,
        seed,
        out,
        force,
        resume,
        calibration,
    )
    finished = play(request, listen, token_file, say if as_json else show)
    show_outcome(request.out, as_json)
    if not finished and request.scenario.time.slots < MAX_SLOTS:
        say(f"Stopped early. To go on: leoctl emulate --resume --out {shlex.quote(str(request.out))}")
        raise typer.Exit(130)
