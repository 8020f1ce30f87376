"""A program that was written against a release's Python names still runs."""

import ast
import dataclasses
import inspect
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path
from pkgutil import resolve_name

import pytest

import leoctl

HERE = Path(__file__).parent
PACKAGES = ("controllers", "emulation", "leoctl", "leoctl_compat", "mgmt_plane")
RELEASED = {
    module: names
    for module, *names in map(str.split, (HERE / "names.txt").read_text().splitlines())
    if module != "#"
}


def faults(module):
    parent, _, child = module.rpartition(".")
    if parent:
        getattr(__import__(parent, fromlist=[child]), child)  # from parent import child
    for entry in RELEASED[module]:
        name, _, listed = entry.rstrip(")").partition("(")
        try:
            thing = resolve_name(f"{module}:{name}")
        except AttributeError:
            yield f"{name} is gone"
            continue
        if listed:
            parameters = re.findall(r"(\*?)(\w+)(=?)", listed)
            in_order = [word for star, word, _ in parameters if not star]
            signature = inspect.signature(thing)
            try:
                signature.bind(**{word: 0 for _, word, _ in parameters})
                signature.bind(**{word: 0 for _, word, optional in parameters if not optional})
                assert list(signature.bind_partial(*in_order).arguments) == in_order
            except (TypeError, AssertionError):
                yield f"{entry} is now {signature}"


def test_every_released_name_is_there_and_takes_its_arguments():
    assert [f"{module}: {fault}" for module in RELEASED for fault in faults(module)] == []


def test_constants_keep_their_values():
    from mgmt_plane.network.shells import STEP_KM

    from emulation.calibration.experiment import TRIES
    from mgmt_plane.scenario.emulation import MOST_DILATION

    assert (TRIES, STEP_KM, MOST_DILATION) == (2, 5, 1000)


def test_old_paths_work_as_a_programs_first_imports_and_give_the_new_modules():
    script = """if True:
        from controllers.messages import MOST_STATE_BYTES
        import mgmt_plane.network.elements.tle as old_tle, mgmt_plane.formats.elements.tle as tle
        from mgmt_plane.experiments import emulated
        from leoctl import display

        assert old_tle is tle and emulated.__name__ == "leoctl.experiments.measured"
        assert display.__name__ == "leoctl.cli.output.display" and not hasattr(display, "missing")
    """
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_program_is_still_started_by_its_old_name():
    command = [sys.executable, "-X", "importtime", "-m", "emulation.relay"]
    done = subprocess.run(command, input="", capture_output=True, text=True, check=True)
    assert "emulation.links.backend" in done.stderr  # The relay ran, until it found that its parent had gone.


def test_old_keywords_attributes_and_overrides_work():
    from mgmt_plane.daemon.planner import Planner

    class Doubled(Planner):
        def pose(self, outset):
            problem = super().pose(outset=outset)
            return dataclasses.replace(problem, backlog=problem.backlog + 2)

    planner = Doubled(leoctl.load_scenario("teaching"), "mdpc", 0)
    proposal = planner.propose(outset=planner.first())
    assert set(proposal.problem.backlog) == {2}
    assert dataclasses.replace(proposal, outset=planner.after(proposal)).outset.slot == 1
    assert planner.constellation.sky is planner.constellation.geometry


def test_a_testbed_may_inherit_the_released_protocols_or_none():
    from mgmt_plane.daemon import testbed

    class Mine(testbed.Testbed, testbed.GroundTestbed, testbed.MeasuringTestbed):
        measure = samples = lambda self, *_: ()

    class Plain:
        measure = samples = lambda self, *_: ()

    assert isinstance(Plain(), testbed.MeasuringTestbed) and not isinstance(Plain(), testbed.GroundTestbed)
    for one in (Mine(), Plain()):
        assert not testbed.waits_for_connections(one)
        testbed.check_supports(one, measurements=[1], stations=[])
        with pytest.raises(leoctl.InputError, match="has no ground stations: it lacks the method station_w"):
            testbed.check_supports(one, measurements=[], stations=[1])


def test_the_manuals_table_of_folders_is_true():
    root = HERE.parents[1]
    rows = re.findall(r"^\| `(\w+)/` \|.*\|(.*)\|$", (root / "docs/contributing.md").read_text(), re.M)
    listed = {top: set(re.findall(r"\w+", inside)) for top, inside in rows}
    for package in PACKAGES:
        assert listed[package] == {init.parent.name for init in (root / package).glob("*/__init__.py")}
        assert all(init.read_text().startswith('"""') for init in (root / package).rglob("__init__.py"))
    assert all((root / top).is_dir() for top in listed)


def test_no_folder_has_more_than_15_source_files():
    files = (file for package in PACKAGES for file in (HERE.parents[1] / package).rglob("*"))
    counts = Counter(file.parent for file in files if file.suffix in (".py", ".js", ".css", ".html"))
    assert [folder for folder, count in counts.items() if count > 15] == []


def test_no_two_classes_share_a_name():
    files = (file for package in PACKAGES for file in (HERE.parents[1] / package).rglob("*.py"))
    nodes = (node for file in files for node in ast.parse(file.read_bytes()).body)
    names = Counter(node.name.lstrip("_") for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_only_three_packages_name_leoctl_compat_and_only_to_install_it():
    root, imports = HERE.parents[1], re.compile(r"(?m)^\s*((?:from|import) leoctl_compat[\w.]*)")
    files = (file for package in {*PACKAGES} - {"leoctl_compat"} for file in (root / package).rglob("*.py"))
    found = {str(file.relative_to(root)): one for file in files if (one := imports.findall(file.read_text()))}
    assert found == {
        f"{name}/__init__.py": ["import leoctl_compat"] for name in ("controllers", "emulation", "mgmt_plane")
    }
