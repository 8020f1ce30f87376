import os
import shutil
import subprocess
from contextlib import ExitStack

import pytest
from playwright.sync_api import Error

from tests.dashboard.sample import SCENARIO
from tests.support.browser import chromium
from tests.support.commands import LEOCTL, leoctl


def unavailable(reason):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@pytest.fixture(scope="session")
def cesium():
    done = subprocess.run([*LEOCTL, "fetch-globe"], capture_output=True, text=True)
    if done.returncode:
        unavailable(done.stderr)


# Not for the session: while Playwright runs, other tests cannot start an event loop in this thread.
@pytest.fixture(scope="module")
def browser():
    with ExitStack() as stack:
        try:
            started = stack.enter_context(chromium())
        except Error as error:
            unavailable(f"scripts/test installs a Chromium: {error.message}")
        yield started


@pytest.fixture(scope="session")
def planned(tmp_path_factory):
    folder = tmp_path_factory.mktemp("planned")
    (folder / "scenario.toml").write_text(SCENARIO)
    leoctl("plan", folder / "scenario.toml", "--out", folder / "run")
    return folder / "run"


@pytest.fixture
def copy(planned, tmp_path):
    return shutil.copytree(planned, tmp_path / "copy")


@pytest.fixture
def no_globe(tmp_path):
    """The environment of a machine with no cached CesiumJS and no npm."""
    return os.environ | {"XDG_CACHE_HOME": str(tmp_path / "cache"), "PATH": str(tmp_path / "bin")}
