"""Turns a calibration file into scenario settings."""

import hashlib
import json
import math
import os
import platform
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from controllers.timing import reference_job
from mgmt_plane.errors import InputError
from mgmt_plane.formats.textfile import read_text
from mgmt_plane.results.reading import first_fault
from mgmt_plane.scenario import Scenario
from mgmt_plane.scenario.emulation import EmulationSettings
from mgmt_plane.scenario.placement import ControlSettings

FORMAT_VERSION = 1
FILE_NAME = "calibration.json"
LIMIT_BYTES = 2**20
KEYS = ("rho_ms", "processing_ms", "forwarding_ms", "transmission_ms", "capacity_per_s")
EMULATION_KEYS = ("service", "cpu_slowdown", "service_times")


@dataclass(frozen=True)
class Applied:
    path: Path
    values: dict[str, float]  # By key of the section `control`.
    capacity_per_s: float | None  # At which they were measured.
    warnings: tuple[str, ...]
    emulation: EmulationSettings = field(default_factory=EmulationSettings)  # The keys that are set apply.
    conditions: dict[str, Any] = field(default_factory=dict)  # With those of the reference processor.

    def overrides(self) -> list[str]:
        settings = [f"control.{key}={value!r}" for key, value in self.values.items()]
        for key, value in self.emulation.model_dump(mode="json", exclude_unset=True).items():
            pairs = (f"{name} = {item}" for name, item in value.items()) if isinstance(value, dict) else None
            settings.append(f"emulation.{key}=" + (f"{{{', '.join(pairs)}}}" if pairs else str(value)))
        return settings

    def in_force(self, control: ControlSettings) -> dict[str, float]:
        """The values that no --set has replaced."""
        return {key: value for key, value in self.values.items() if getattr(control, key) == value}

    def cautions(self, control: ControlSettings, emulation: EmulationSettings | None = None) -> list[str]:
        """`emulation` is given for a run on real controllers."""
        cautions = [*self.warnings, *(self._differences(control, emulation) if emulation else ())]
        if self.capacity_per_s and not math.isclose(self.capacity_per_s, control.capacity_per_s):
            cautions.append(
                f"ρ was measured at {self.capacity_per_s:g} requests/s, and control.capacity_per_s is "
                f"{control.capacity_per_s:g}; ρ falls as capacity rises, so calibrate again"
            )
        return [f"{self.path}: {caution}" for caution in cautions]

    def cautions_for(self, scenario: Scenario, kind: str) -> list[str]:
        """`kind` is the run's: "plan" or "emulate"."""
        return self.cautions(scenario.control, scenario.emulation if kind == "emulate" else None)

    def _differences(self, control: ControlSettings, emulation: EmulationSettings) -> Iterator[str]:
        foreign = self.conditions.get("controller")
        source = f"`{foreign!s:.200}`" if foreign else "the calibrated controller"
        if emulation.service == "replay":
            yield f"our controllers replay the service times of {source}; their own work is not measured"
            if emulation.cpu_slowdown not in (1, self.emulation.cpu_slowdown):
                yield "emulation.cpu_slowdown does not change replayed service times"
        elif foreign:
            yield f"it describes {source}, and this run has our controller with service = {emulation.service}"
        else:
            yield from self._own_differences(control, emulation)

    def _own_differences(self, control: ControlSettings, emulation: EmulationSettings) -> Iterator[str]:
        now: dict[str, tuple[str, object]] = {
            "service": ("emulation.service", emulation.service),
            "routing": ("control.routing", control.routing),
            "job_version": ("the reference job's version", reference_job.VERSION),
            "python": ("Python", _minor(platform.python_version())),
        }
        if emulation.service != "paced":
            now["cpu_slowdown"] = "emulation.cpu_slowdown", emulation.cpu_slowdown
        if emulation.framework != "auto":
            now["framework"] = "emulation.framework", emulation.framework
        then = self.conditions
        for key, (name, value) in now.items():
            if then.get(key) not in (None, value):
                yield f"it was measured with {name} = {then[key]!s:.60}, and this run has {value}"
        if isinstance(apps := then.get("apps"), list):
            before, after = ([Path(str(app)).name for app in listed] for listed in (apps, control.apps))
            if sorted(before) != sorted(after):
                names = [", ".join(listed) or "none" for listed in (before, after)]
                yield f"it was measured with the applications {names[0]:.200}, and this run has {names[1]}"
            elif then.get("app_digests") not in (None, app_digests(control.apps)):
                yield "an application's file has changed since it was measured"


def app_digests(apps: Iterable[str]) -> list[str]:
    """Of those that are files. One that cannot be read is refused elsewhere."""
    digests = []
    for path in (Path(app) for app in apps if app.endswith(".py")):
        with suppress(OSError):
            digests.append(hashlib.sha256(path.read_bytes()).hexdigest()[:16])
    return sorted(digests)


def read_calibration(path: Path) -> Applied:
    """Needs only `format_version` and `rho_ms`, and ignores keys that it does not know."""
    if os.path.isdir(path):  # noqa: PTH112 - Path.is_dir can raise.
        path /= FILE_NAME
    content = stored_content(path)
    given = {key: content[key] for key in KEYS if key == "rho_ms" or content.get(key) is not None}
    try:
        control = ControlSettings(**given)
    except ValidationError as error:
        key = str(error.errors()[0]["loc"][0])
        least = "0.001" if key == "capacity_per_s" else "0"
        raise InputError(
            f"{path}: {key}: must be a number from {least} to 1e9, not {given[key]!r:.60}"
        ) from None
    conditions, reference = (_table(content, key) for key in ("conditions", "reference"))
    if reference:
        conditions |= {"job_version": reference.get("job_version"), "python": _minor(reference.get("python"))}
    capacity_per_s, warnings = conditions.get("capacity_per_s"), content.get("warnings")
    keys = {key: value for key, value in _table(content, "emulation").items() if key in EMULATION_KEYS}
    try:
        emulation = EmulationSettings(**{key: value for key, value in keys.items() if value is not None})
    except ValidationError as error:
        raise InputError(f"{path}: {first_fault(error, 'emulation')}") from None
    return Applied(
        path,
        {key: getattr(control, key) for key in given},
        capacity_per_s if isinstance(capacity_per_s, int | float) and 0 < capacity_per_s <= 1e9 else None,
        tuple(f"{warning!s:.300}" for warning in warnings[:10]) if isinstance(warnings, list) else (),
        emulation,
        conditions,
    )


def _table(content: dict[str, Any], key: str) -> dict[str, Any]:
    return dict(value) if isinstance(value := content.get(key), dict) else {}


def _minor(version: object) -> str | None:
    return ".".join(version.split(".")[:2]) if isinstance(version, str) else None


def stored_content(path: Path) -> dict[str, Any]:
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
