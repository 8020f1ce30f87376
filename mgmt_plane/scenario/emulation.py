"""The section that fits a scenario onto the machine that emulates it."""

from typing import Literal

from pydantic import Field

from mgmt_plane.scenario.section import Section


class EmulationSettings(Section):
    window_seconds: float | None = Field(default=None, gt=0)
    load_scale: float = Field(default=0.025, ge=1e-6, le=1)
    time_dilation: float = Field(default=1, ge=1, le=1000)
    framework: Literal["auto", "ryu", "os-ken"] = "auto"
    solver_limit_seconds: float = Field(default=30, gt=0, le=86_400)
    links: Literal["auto", "relay", "netem"] = "auto"
