"""A real Dask scheduler on loopback, and workers with folders of their own."""

import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from tests.support.commands import leoctl
from tests.support.daemon import eventually

DASK = [sys.executable, "-m", "dask"]
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def certificate(folder):
    """One that signs itself, and its key, made as docs/experiments.md says."""
    folder.mkdir()
    cert, key = folder / "cert.pem", folder / "key.pem"
    request = "openssl req -x509 -newkey ed25519 -nodes -days 365 -subj /CN=leoctl"
    subprocess.run([*request.split(), "-keyout", key, "-out", cert], check=True, capture_output=True)
    return cert, key


class Cluster:
    def __init__(self, folder, tls, stack):
        self._stack, self._security, self.homes = stack, [], {}
        if tls:
            cert, key = certificate(folder / "tls")
            self.tls = cert, cert, key
            self._security = ["--tls-ca-file", cert, "--tls-cert", cert, "--tls-key", key]
        contact = folder / "scheduler.json"
        options = [*LOOPBACK, *self._security, "--port", "0", "--scheduler-file", contact]
        self.scheduler = self.start([*DASK, "scheduler", *options], folder, TMPDIR=folder)
        eventually(lambda: contact.exists() and contact.read_text().endswith("}"), 150)
        self.address = json.loads(contact.read_text())["address"]
        self.flags = ["--scheduler", self.address, *self._security]

    def start(self, command, folder, output=None, **variables):
        environment = os.environ | {name: str(value) for name, value in variables.items()}
        with ExitStack() as files:
            file = files.enter_context(output.open("w")) if output else None
            process = subprocess.Popen(
                list(map(str, command)), cwd=folder, env=environment, stderr=file, preexec_fn=_heed_ctrl_c
            )
        self._stack.enter_context(process)
        self._stack.callback(process.kill)
        return process

    def add_worker(self, name, prefix=(), threads=1, **variables):
        """Its home holds its temporary files, its networks and its log."""
        self.homes[name] = home = Path(tempfile.mkdtemp(prefix="leoctl-", dir="/tmp"))
        self._stack.callback(_remove, home)
        options = [*LOOPBACK, *self._security, "--no-nanny", "--nthreads", threads, "--name", name]
        variables |= {"TMPDIR": home, "LEOCTL_RUNTIME_DIR": home}
        return self.start([*prefix, *DASK, "worker", self.address, *options], home, home / "log", **variables)

    def wait_for_workers(self):
        eventually(
            lambda: all("Registered to" in (home / "log").read_text() for home in self.homes.values()), 150
        )

    def left_by(self, name):
        return [*self.homes[name].glob("net-*"), *self.homes[name].glob("leoctl-*")]


def _heed_ctrl_c():
    """A shell's background jobs ignore it, and so would their children."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def _remove(home):
    with suppress(AssertionError):
        eventually(lambda: not any(home.glob("net-*")), 30)
    if any(home.glob("net-*")):
        leoctl("clean", env=os.environ | {"LEOCTL_RUNTIME_DIR": str(home)})
    print((home / "log").read_text())
    shutil.rmtree(home, ignore_errors=True)


@contextmanager
def cluster(folder, tls=False):
    with ExitStack() as stack:
        yield Cluster(folder, tls, stack)
