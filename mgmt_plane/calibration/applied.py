"""Turns a calibration file into scenario settings."""

import json
import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from mgmt_plane.errors import InputError
from mgmt_plane.formats.textfile import read_text
from mgmt_plane.scenario.placement import ControlSettings

FORMAT_VERSION = 1
FILE_NAME = "calibration.json"
LIMIT_BYTES = 2**20
KEYS = ("rho_ms", "processing_ms", "forwarding_ms", "transmission_ms", "capacity_per_s")


@dataclass(frozen=True)
class Applied:
    path: Path
    values: dict[str, float]  # By key of the section `control`.
    capacity_per_s: float | None  # At which they were measured.
    warnings: tuple[str, ...]

    def overrides(self) -> list[str]:
        return [f"control.{key}={value!r}" for key, value in self.values.items()]

    def in_force(self, control: ControlSettings) -> dict[str, float]:
        """The values that no --set has replaced."""
        return {key: value for key, value in self.values.items() if getattr(control, key) == value}

    def cautions(self, control: ControlSettings) -> list[str]:
        cautions = list(self.warnings)
        if self.capacity_per_s and not math.isclose(self.capacity_per_s, control.capacity_per_s):
            cautions.append(
                f"ρ was measured at {self.capacity_per_s:g} requests/s, and control.capacity_per_s is "
                f"{control.capacity_per_s:g}; ρ falls as capacity rises, so calibrate again"
            )
        return [f"{self.path}: {caution}" for caution in cautions]


def read_calibration(path: Path) -> Applied:
    """Needs only `format_version` and `rho_ms`, and ignores keys that it does not know."""
    if os.path.isdir(path):  # noqa: PTH112 - Path.is_dir can raise.
        path /= FILE_NAME
    content = _content(path)
    given = {key: content[key] for key in KEYS if key == "rho_ms" or content.get(key) is not None}
    try:
        control = ControlSettings(**given)
    except ValidationError as error:
        key = str(error.errors()[0]["loc"][0])
        least = "0.001" if key == "capacity_per_s" else "0"
        raise InputError(
            f"{path}: {key}: must be a number from {least} to 1e9, not {given[key]!r:.60}"
        ) from None
    conditions, warnings = content.get("conditions"), content.get("warnings")
    capacity_per_s = conditions.get("capacity_per_s") if isinstance(conditions, dict) else None
    return Applied(
        path,
        {key: getattr(control, key) for key in given},
        capacity_per_s if isinstance(capacity_per_s, int | float) and 0 < capacity_per_s <= 1e9 else None,
        tuple(f"{warning!s:.300}" for warning in warnings[:10]) if isinstance(warnings, list) else (),
    )


def _content(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(read_text(path, LIMIT_BYTES))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON: {error.msg}") from None
    except (ValueError, RecursionError):
        raise InputError(f"{path}: not valid JSON: a value is too long or nested too deeply") from None
    for key in ("format_version", "rho_ms"):
        if not isinstance(content, dict) or key not in content:
            raise InputError(f"{path}: {key} is missing; give the {FILE_NAME} that `leoctl calibrate` wrote")
    version = content["format_version"]
    if isinstance(version, bool) or not isinstance(version, int | float) or not version >= 1:
        raise InputError(f"{path}: format_version: must be a number from 1 up, not {version!r:.60}")
    if version > FORMAT_VERSION:
        raise InputError(f"{path}: format {version!r:.20} needs a newer leoctl")
    return dict(content)
