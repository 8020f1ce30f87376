"""What `leoctl emulate` does around the run itself: checks, the operator's API, and progress."""

import logging
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

from emulation.host import check
from emulation.runner import emulate
from leoctl.cli.display import say, warn
from leoctl.cli.run_output import SLOT_HEADER, slot_line
from leoctl.request import RunRequest
from mgmt_plane.daemon.inbox import Inbox
from mgmt_plane.network.snapshot import Constellation
from mgmt_plane.planning.planner import Planner
from mgmt_plane.results.folder import RunFolder
from mgmt_plane.results.measurement import HOST_BOUND
from mgmt_plane.results.reading import open_run
from mgmt_plane.results.records import SlotRecord

if TYPE_CHECKING:
    from fastapi import FastAPI


def play(
    request: RunRequest, listen: str | None, token_file: Path | None, print_line: Callable[[str], None]
) -> bool:
    """False if the run was stopped early."""
    if request.finished >= request.scenario.time.slots:
        say("Every slot of this run is already played")
        return True
    settings, satellites = request.scenario.emulation, Constellation(request.scenario).satellites
    host = check(settings, satellites, request.scenario.control.bounds[1], built=request.resume)
    planner, inbox, started = request.planner(), Inbox(), time.monotonic()
    logging.getLogger("mgmt_plane").addHandler(_Warnings(logging.WARNING))

    def on_ready(adopted: bool) -> None:
        what = "Took over the running network" if adopted else "The switches are up"
        say(f"{what} after {time.monotonic() - started:.1f} s")
        if settings.window_seconds is None:
            say(
                f"Slots run in real time, {request.scenario.time.slot_seconds:g} s each; "
                "--set emulation.window_seconds=5 is quicker"
            )
        print_line(SLOT_HEADER)

    def on_slot(record: SlotRecord) -> None:
        print_line(slot_line(record))
        if HOST_BOUND in record.warnings:
            warn(f"slot {record.slot}: the host was the bottleneck")

    with ExitStack() as stack:
        if listen is not None:
            from mgmt_plane.web.access import server_token
            from mgmt_plane.web.server import Listener

            listener = stack.enter_context(Listener(listen, server_token(token_file)))
        folder = stack.enter_context(request.open_folder(asdict(host)))
        if listen is not None:
            app = stack.enter_context(_operator_app(planner, folder, inbox))
            stack.enter_context(listener.serving(app))
            say(f"Listening on {listener.url}")
        say(f"Emulating {satellites} satellites ({host.framework}, {host.links} links) into {request.out}")
        return emulate(
            planner, folder, host, adopt=request.resume, inbox=inbox, on_ready=on_ready, on_slot=on_slot
        )


def _operator_app(planner: Planner, folder: RunFolder, inbox: Inbox) -> AbstractContextManager["FastAPI"]:
    """The API, with the dashboard on it."""
    from mgmt_plane.dashboard.live import Live
    from mgmt_plane.dashboard.routes import dashboard
    from mgmt_plane.dashboard.source import Source
    from mgmt_plane.results.timeline import Timeline
    from mgmt_plane.web.api import operator_api

    constellation = planner.constellation
    timeline = Timeline(open_run(folder.path), constellation.satellites)
    return dashboard(operator_api(inbox), Source(timeline, constellation, Live(planner, folder, inbox)))


class _Warnings(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        details = [str(getattr(record, field)) for field in ("satellites", "cause") if hasattr(record, field)]
        warn(": ".join([record.getMessage(), *details]))
