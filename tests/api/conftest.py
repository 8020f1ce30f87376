import pytest

from tests.support.daemon import emulation


@pytest.fixture
def runtime(tmp_path, monkeypatch):
    """A runtime folder of the test's own, for emulations in this process and in its children."""
    with emulation(tmp_path) as machine:
        monkeypatch.setenv("LEOCTL_RUNTIME_DIR", str(machine.runtime))
        yield machine.runtime
        assert not list(machine.runtime.glob("net-*"))
