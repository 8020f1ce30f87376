"""How a user's command is run in a node of the emulated network."""

import shutil
from collections.abc import Sequence
from pathlib import Path

from emulation import nodes
from emulation.network.ovs import environment
from emulation.processes.sandbox import Sandbox, search_path
from mgmt_plane.errors import InputError


def _with_names(hosts: Path) -> list[str]:
    """The start of a command that sees this file as /etc/hosts. The mount is private, and ends with it."""
    script = 'mount --no-mtab --bind "$0" /etc/hosts 2>/dev/null; exec "$@"'
    return ["unshare", "--mount", "--propagation", "slave", "--", "sh", "-c", script, str(hosts)]


def node_command(sandbox: Sandbox, node: str, command: Sequence[str]) -> tuple[list[str], dict[str, str]]:
    """The arguments to run, and an environment that points Open vSwitch's tools at the node's switch."""
    namespace = sandbox.namespace(node)
    if not command or not shutil.which(command[0], path=search_path()):
        raise InputError(f"cannot find the command {' '.join(command[:1])}")
    found = nodes.find(sandbox.folder, node).name
    switch = found if found.startswith("g") else f"s{found[1:]}"  # A station has none, and no such folder.
    variables = environment(sandbox.folder / switch) | {"PATH": search_path()}
    # It finds its switch by a process id, which holds only in the emulation's own process namespace.
    processes = [f"--pid={namespace.with_name('pid')}"] if Path(command[0]).name == "ovs-appctl" else []
    return [
        "nsenter",
        f"--net={namespace}",
        *processes,
        "--",
        *_with_names(sandbox.folder / nodes.HOSTS),
        *command,
    ], variables
