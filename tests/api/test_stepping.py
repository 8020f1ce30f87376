"""A script on a real network."""

import signal
import subprocess
import sys

import numpy as np
import psutil
import pytest

import leoctl

pytestmark = pytest.mark.emulation
QUICK = {"solver": "mdpc", "slots": 2, "overrides": {"emulation.window_seconds": 0.3}}


def test_steps_actions_and_the_scripts_own_exception(runtime, tmp_path):
    earlier = set(psutil.Process().children(recursive=True))
    with pytest.raises(ZeroDivisionError), leoctl.Emulation("teaching", out=tmp_path, **QUICK) as net:
        assert "10.1.0.3/" in net.run("h3", "ip address").stdout
        assert net.run("s3", ["false"]).returncode == 1
        sleeper = net.start("h0", ["sleep", 600])
        started = set(psutil.Process().children(recursive=True)) - earlier
        for refused in (
            lambda: net.drain(99),
            lambda: net.pin("x"),
            net.fail,
            lambda: net.run("h99", "true"),
        ):
            with pytest.raises(leoctl.InputError):
                refused()

        net.replace(placement=np.array([1, 2, 3]))
        assert list(net.results().slots()) == []
        assert net.step().controllers == (1, 2, 3)
        assert (net.status().slot, net.status().measured_slot) == (1, 0)
        net.pin(7)
        net.fail(link=(0, 1))
        (last,) = net
        assert 7 in last.controllers and last.faults.links == {(0, 1)}
        assert last.measured.answered == last.measured.sent > 0
        with pytest.raises(leoctl.InputError, match="every slot is played"):
            net.step()
        assert net.run("h0", ["ping", "-c1", net.address("h1")]).returncode == 0
        raise ZeroDivisionError

    assert sleeper.returncode == -signal.SIGTERM
    assert len(started) > 24 and not any(one.is_running() for one in started)
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
    requests = net.results().request_columns()
    assert requests["response_ms"][requests["slot"] == 1].mean() == pytest.approx(
        last.measured.response_ms.mean, rel=1e-4
    )
    with pytest.raises(leoctl.InputError, match="not running"):
        net.step()


def test_kill_in_a_step_removes_the_network_and_keeps_what_was_played(runtime, tmp_path):
    script = """if True:
        import leoctl, os, signal, threading
        with leoctl.Emulation("teaching", solver="mdpc", out="run") as net:
            threading.Timer(1, os.kill, (os.getpid(), signal.SIGTERM)).start()
            net.step()
    """
    assert subprocess.run([sys.executable, "-c", script], cwd=tmp_path).returncode == 128 + signal.SIGTERM
    (record,) = leoctl.open_run(tmp_path / "run").slots()
    assert 0 < record.measured.seconds < 5
