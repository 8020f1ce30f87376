"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

MAX_SLOTS = 1_000_000

ScenarioArgument = Annotated[
    str | None,
    typer.Argument(
        metavar="SCENARIO", help="A TOML file, an element file or a shipped name.", show_default="paper-72"
    ),
]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="SECTION.KEY=VALUE", help="Change a scenario setting. Repeatable."),
]
Slots = Annotated[int | None, typer.Option(metavar="N", min=1, max=MAX_SLOTS, help="How many slots to run.")]
SolverName = Annotated[str | None, typer.Option(metavar="NAME", help="Which solver decides.")]
Seed = Annotated[
    int | None,
    typer.Option(metavar="N", min=0, max=2**32 - 1, help="One seed gives one result.", show_default="0"),
]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Where results go.", show_default="a new folder in ./runs")
]
Force = Annotated[bool, typer.Option("--force", help="Replace the results that --out already holds.")]
Resume = Annotated[bool, typer.Option("--resume", help="Continue the run in --out, with its own settings.")]
CalibrationFile = Annotated[
    Path | None,
    typer.Option("--calibration", metavar="FILE", help="Use the values that `leoctl calibrate` measured."),
]
Apps = Annotated[
    list[str] | None,
    typer.Option(
        "--app",
        metavar="MODULE|FILE",
        help="Run your Ryu or os-ken application in every controller. Repeatable.",
    ),
]
ObserveLinks = Annotated[
    bool, typer.Option("--observe-links", help="Give the applications ryu.topology for the whole network.")
]
FullLoad = Annotated[
    bool,
    typer.Option(
        "--full-load", help="Emulate every request with its real work, as slowly as this machine needs."
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
Listen = Annotated[
    str | None, typer.Option(metavar="HOST:PORT", help="Serve the dashboard and the operator's API there.")
]
TokenFile = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Holds the API's token. A server makes it if it is missing."),
]
Between = Annotated[
    tuple[str, str] | None,
    typer.Option(metavar="A B", help="Show the path between these two ground stations."),
]


def observing(overrides: list[str] | None, observe_links: bool) -> list[str] | None:
    return [*(overrides or ()), "control.observe_links=true"] if observe_links else overrides
