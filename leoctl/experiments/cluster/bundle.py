"""The user's files that a run needs on another machine: its inputs, its applications, and their imports."""

import ast
import os
import site
import sys
import sysconfig
from collections.abc import Iterator
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path
from typing import Self

from leoctl.experiments.jobs import Job, read_bytes
from mgmt_plane.errors import InputError
from mgmt_plane.results.reading import input_files
from mgmt_plane.scenario import Scenario

MAX_CODE_MB = 16
OUR_PACKAGES = ("controllers", "emulation", "leoctl", "mgmt_plane", "topologies")


@dataclass(frozen=True)
class Bundle:
    files: dict[str, bytes] = field(default_factory=dict)  # By their place in the bundle.
    places: dict[str, str] = field(default_factory=dict)  # Of the files that a scenario names, by their path.

    @staticmethod
    def key(job: Job) -> object:
        """Jobs with the same one have the same bundle."""
        return tuple(input_files(job.scenario).items()), _code(job)

    @classmethod
    def of(cls, job: Job) -> Self:
        bundle, folders, code_bytes = cls(), dict[Path, str](), 0
        for key, path in input_files(job.scenario).items():
            bundle.places[str(path)] = place = f"inputs/{key}/{path.name}"
            bundle.files[place] = read_bytes(path)
        for name in _code(job):
            if name.endswith(".py"):
                path = Path(name)
                start, home = [path], folders.setdefault(path.parent, f"applications/{len(folders)}")
                bundle.places[name] = f"{home}/{path.name}"
            elif found := _users_module(name.partition(".")[0]):
                path, start, home = found, _sources(found), "modules"
            else:
                continue
            for file, content in _with_imports(start, path.parent):
                bundle.files[f"{home}/{file.relative_to(path.parent).as_posix()}"] = content
                if (code_bytes := code_bytes + len(content)) > MAX_CODE_MB * 2**20:
                    raise InputError(
                        f"{name}: with what it imports, it is over the {MAX_CODE_MB} MB of code that travel "
                        "to workers; install it there, and name its module"
                    )
        return bundle

    def unpack(self, folder: Path, scenario: Scenario) -> Scenario:
        """The scenario with its files in `folder`. This process and its children then find the modules."""
        for place, content in self.files.items():
            (folder / place).parent.mkdir(parents=True, exist_ok=True)
            (folder / place).write_bytes(content)
        if (modules := folder / "modules").exists():
            sys.path.insert(0, str(modules))
            os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, (str(modules), os.getenv("PYTHONPATH"))))
        apps = (
            str(folder / self.places[app]) if app in self.places else app for app in scenario.control.apps
        )
        changes: dict[str, object] = {"control.apps": tuple(apps)}
        changes |= {key: folder / self.places[str(path)] for key, path in input_files(scenario).items()}
        for key, value in changes.items():
            section, _, name = key.partition(".")
            changed = getattr(scenario, section).model_copy(update={name: value})
            scenario = scenario.model_copy(update={section: changed})
        return scenario


def _code(job: Job) -> tuple[str, ...]:
    """Files and modules. A solver runs on the worker only with feedback."""
    module, colon, _ = job.solver.partition(":")
    return *job.scenario.control.apps, *([module] if colon and job.scenario.feedback.enabled else [])


def _users_module(name: str) -> Path | None:
    """Its file or folder. None for one that is installed, or that only the workers have."""
    spec = None if name in OUR_PACKAGES else find_spec(name)
    places = [*(spec.submodule_search_locations or [spec.origin or ""])] if spec else []
    installed = (sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages())
    if not places or not Path(places[0]).exists() or any(map(Path(places[0]).is_relative_to, installed)):
        return None
    return Path(places[0])


def _sources(module: Path) -> list[Path]:
    return sorted(filter(Path.is_file, module.rglob("*.py") if module.is_dir() else [module]))


def _with_imports(files: list[Path], folder: Path) -> Iterator[tuple[Path, bytes]]:
    """The files, and the modules and packages in `folder` that they import, however indirectly."""
    files, seen = list(files), {*OUR_PACKAGES, *sys.stdlib_module_names}
    for file in files:  # It grows.
        content = read_bytes(file)
        yield file, content
        for name in sorted(_imported(content) - seen):
            seen.add(name)
            beside = (*_sources(folder / f"{name}.py"), *_sources(folder / name))
            files += [one for one in beside if one.suffix == ".py" and one not in files]


def _imported(source: bytes) -> set[str]:
    try:
        nodes = list(ast.walk(ast.parse(source)))
    except (SyntaxError, ValueError):  # The worker's check says where, if the file is ever imported.
        return set()
    names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    names += [
        node.module for node in nodes if isinstance(node, ast.ImportFrom) and node.module and not node.level
    ]
    return {name.partition(".")[0] for name in names}
