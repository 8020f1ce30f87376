"""One Open vSwitch of its own for a satellite: a database, a userspace switch and a private folder."""

import json
import math
import os
import shutil
import socket
import subprocess
import time
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from emulation import names
from emulation.processes.namespaces import inside, raise_priority
from emulation.processes.shared_pages import SharedPages
from mgmt_plane.errors import RunError
from mgmt_plane.runtime.speed import slowness

TIMEOUT_S = 120
# An idle switch wakes so often to go over its cached flows, which takes it a third of a millisecond.
REVIEW_EVERY_MS, SWITCHES_AT_THAT_PACE = 500, 200


def environment(folder: Path) -> dict[str, str]:
    """Points every Open vSwitch program at this folder, and away from the host's own switch."""
    return os.environ | {f"OVS_{kind}DIR": str(folder) for kind in ("RUN", "LOG", "DB", "SYSCONF")}


def create_database(path: Path) -> None:
    done = subprocess.run(
        ["ovsdb-tool", "create", path], env=environment(path.parent), capture_output=True, text=True
    )
    if done.returncode:
        raise RunError(f"ovsdb-tool: {done.stderr.strip()}")


class OpenVSwitch:
    def __init__(self, satellite: int, pid: int, folder: Path, empty_database: Path) -> None:
        self.satellite, self._pid, self._folder = satellite, pid, folder
        self._controllers: dict[int, Any] = {}  # Their rows in the database.
        self._pages: SharedPages | None = None
        folder.mkdir()
        shutil.copyfile(empty_database, folder / "conf.db")
        self._processes = [
            self._start("ovsdb-server", str(folder / "conf.db"), f"--remote=punix:{folder}/db.sock")
        ]
        self._transact()  # Waits until it answers.

    @property
    def controllers(self) -> frozenset[int]:
        return frozenset(self._controllers)

    def start(self, ports: Mapping[str, int], switches: int = 1, pages: SharedPages | None = None) -> None:
        """`ports` gives each device its OpenFlow number. It is one of `switches`, which share the `pages`."""
        self._pages = pages
        # Otherwise the switch removes a port's queue, which may be what delays the link.
        rows = [_insert("QoS", "hands_off", type="linux-noop")]
        for device, number in ports.items():
            rows.append(_insert("Interface", f"i{number}", name=device, ofport_request=number))
            interface, qos = ["named-uuid", f"i{number}"], ["named-uuid", "hands_off"]
            rows.append(_insert("Port", f"p{number}", name=device, interfaces=interface, qos=qos))
        bridge = _insert(
            "Bridge",
            "bridge",
            name=names.BRIDGE,
            datapath_type="netdev",
            fail_mode="secure",
            protocols="OpenFlow13",
            ports=["set", [["named-uuid", f"p{number}"] for number in ports.values()]],
            other_config=_map(
                {
                    "datapath-id": f"{self.satellite + 1:016x}",
                    "disable-in-band": "true",
                    "controller-queue-size": "512",
                }
            ),
        )
        # Every Flow-Mod has the switch go over all its cached flows, so it must forget idle ones soon.
        # Among many switches, or on a slow machine, each gets fewer, and idle rounds would fill the machine.
        review_ms = REVIEW_EVERY_MS * math.ceil(switches / SWITCHES_AT_THAT_PACE) * round(slowness())
        settings = {
            "n-handler-threads": 1,
            "n-revalidator-threads": 1,
            "max-idle": review_ms,
            "max-revalidator": review_ms,
            "stats-update-interval": 10 * review_ms,
            "emc-insert-inv-prob": 0,  # That cache lies in the shared pages, and saves only nanoseconds.
        }
        root = _insert(
            "Open_vSwitch", "root", bridges=["named-uuid", "bridge"], next_cfg=1, other_config=_map(settings)
        )
        self._transact(*rows, bridge, root)
        inherited = [pages.descriptor] if pages else []
        self._processes.append(self._start("ovs-vswitchd", f"unix:{self._folder}/db.sock", keep=inherited))

    def wait_until_ready(self) -> None:
        deadline = time.monotonic() + TIMEOUT_S
        ready = {"columns": ["cur_cfg"], "until": "!=", "rows": [{"cur_cfg": 0}], "timeout": 500}
        while self._ask({"op": "wait", "table": "Open_vSwitch", "where": [], **ready})["result"] != [{}]:
            self._pause(deadline)
        for row in self._select("Interface", "name", "error"):
            if isinstance(row["error"], str):
                raise RunError(f"switch {self.satellite}, port {row['name']}: {row['error']}")
        # After every Flow-Mod, the main thread waits for the others, so none of them may be left behind.
        for thread in Path(f"/proc/{self._processes[-1].pid}/task").iterdir():
            raise_priority(1, int(thread.name))
        try:
            if self._pages:
                self._pages.share(self._processes[-1].pid)
        except OSError as error:
            raise RunError(f"switch {self.satellite} cannot share its memory: {error}") from None

    def connect(self, controllers: Collection[int]) -> None:
        kept = {site: row for site, row in self._controllers.items() if site in controllers}
        added = [site for site in controllers if site not in kept]
        rows = [
            _insert(
                "Controller",
                f"c{site}",
                target=f"tcp:{names.satellite_address(site)}:{names.OPENFLOW_PORT}",
                # The daemon watches the controllers, and a probe would misjudge dilated links.
                inactivity_probe=86_400_000,
                max_backoff=1_000_000,  # Also the longest that it waits for a new connection.
            )
            for site in added
        ]
        members = [*kept.values(), *(["named-uuid", f"c{site}"] for site in added)]
        if not members:
            # A switch empties its flow table when it loses its last controller. Nobody connects to this one.
            unused = f"punix:{self._folder}/{names.BRIDGE}.none"
            rows = [_insert("Controller", "none", target=unused, type="primary")]
            members = [["named-uuid", "none"]]
        wanted = ["set", members]
        results = self._transact(
            *rows,
            {"op": "update", "table": "Bridge", "where": [], "row": {"controller": wanted}},
            # Makes the switch read its settings again, even if the controllers are the same.
            {"op": "mutate", "table": "Open_vSwitch", "where": [], "mutations": [["next_cfg", "+=", 1]]},
        )
        self._controllers = kept | {
            site: result["uuid"] for site, result in zip(added, results, strict=False)
        }

    def check(self) -> None:
        if any(process.poll() is not None for process in self._processes):
            raise RunError(f"the Open vSwitch of satellite {self.satellite} has stopped")

    def _start(self, *command: str, keep: Collection[int] = ()) -> subprocess.Popen[bytes]:
        quiet = ["-vsyslog:off", "-vconsole:err", "--pidfile", "--no-chdir"]
        with inside(self._pid):
            return subprocess.Popen(
                [*command, *quiet], env=environment(self._folder), stdin=subprocess.DEVNULL, pass_fds=keep
            )

    def _pause(self, deadline: float) -> None:
        self.check()
        if time.monotonic() > deadline:
            raise RunError(f"the Open vSwitch of satellite {self.satellite} did not start in {TIMEOUT_S} s")
        time.sleep(0.02)

    def _select(self, table: str, *columns: str) -> list[dict[str, Any]]:
        return list(
            self._transact({"op": "select", "table": table, "where": [], "columns": columns})[0]["rows"]
        )

    def _transact(self, *operations: dict[str, Any]) -> list[Any]:
        reply = self._ask(*operations)
        for outcome in [reply, *(reply["result"] or [])]:
            if outcome and outcome.get("error"):
                raise RunError(f"the database of switch {self.satellite} refused a change: {outcome}")
        return list(reply["result"])

    def _ask(self, *operations: dict[str, Any]) -> Any:
        """RFC 7047. ovs-vsctl would cost a process for each switch in each hand-over."""
        deadline = time.monotonic() + TIMEOUT_S
        with socket.socket(socket.AF_UNIX) as database:
            while database.connect_ex(f"{self._folder}/db.sock"):
                self._pause(deadline)
            database.settimeout(TIMEOUT_S)
            database.sendall(
                json.dumps({"id": 0, "method": "transact", "params": ["Open_vSwitch", *operations]}).encode()
            )
            return _receive_json(database)


def _receive_json(source: socket.socket) -> Any:
    received = b""
    while chunk := source.recv(65_536):
        received += chunk
        try:
            return json.loads(received)
        except ValueError:
            continue
    raise RunError("a switch's database closed the connection")


def _insert(table: str, label: str, **row: object) -> dict[str, Any]:
    return {"op": "insert", "table": table, "uuid-name": label, "row": row}


def _map(pairs: Mapping[str, object]) -> list[Any]:
    return ["map", [(key, str(value)) for key, value in pairs.items()]]
