"""Builds the Mininet network: a namespace with a switch for each satellite, a host beside it, and the links.

Each link has two lanes with the same delay. The data lane is a port of the switch. The control lane is routed
by the kernel, so OpenFlow crosses the links hop by hop without depending on the flow tables that it manages.
"""

from collections.abc import Sequence
from pathlib import Path

from mininet.net import Mininet
from mininet.node import Switch

from emulation import names
from emulation.links import End, make_links
from emulation.namespaces import run_inside, set_sysctls
from emulation.ovs import OpenVSwitch, create_database
from emulation.routes import Routes

_QUIET = {"ipv6/conf/all/disable_ipv6": 1, "ipv6/conf/default/disable_ipv6": 1}
_ROUTER = {
    "ipv4/ip_forward": 1,
    "ipv4/ip_default_ttl": 255,
    **{
        f"ipv4/conf/{scope}/{key}": 0
        for scope in ("all", "default")
        for key in ("rp_filter", "send_redirects")
    },
    # TCP must pass each message on at once: no pacing, corking, restart after a pause, or guess at a loss.
    "ipv4/tcp_congestion_control": "reno",
    "ipv4/tcp_autocorking": 0,
    "ipv4/tcp_slow_start_after_idle": 0,
    "ipv4/tcp_early_retrans": 0,
    "ipv4/tcp_no_metrics_save": 1,
    "ipv4/tcp_wmem": "4096 1048576 8388608",
    "ipv4/tcp_rmem": "4096 1048576 8388608",
}
_IP = ["ip", "-batch", "-"]


class Network:
    def __init__(
        self, folder: Path, satellites: int, links: Sequence[tuple[int, int]], back_end: str
    ) -> None:
        self.neighbours: list[list[int]] = [[] for _ in range(satellites)]
        for one, other in links:
            self.neighbours[one].append(other)
            self.neighbours[other].append(one)
        Mininet.inited = True  # Its own set-up would raise limits for the whole machine.
        self._mininet = Mininet(switch=Switch, controller=None, build=False)
        self.switch_pids: list[int] = []
        self.host_pids: list[int] = []
        for satellite in range(satellites):
            self._add_satellite(satellite)
        pids = self.switch_pids
        lanes = [
            (End(pids[one], device(other)), End(pids[other], device(one)))
            for one, other in links
            for device in (names.data_device, names.control_device)
        ]
        self._links = make_links(back_end, lanes)
        create_database(folder / "empty.db")
        self.switches = [
            OpenVSwitch(n, pids[n], folder / f"s{n}", folder / "empty.db") for n in range(satellites)
        ]
        for satellite, switch in enumerate(self.switches):
            self._configure(satellite)
            ports = {names.data_device(near): names.data_port(near) for near in self.neighbours[satellite]}
            switch.start({names.HOST_DEVICE: names.HOST_PORT, **ports})
        self.routes = [Routes(n, pids[n], self.neighbours[n]) for n in range(satellites)]
        for switch in self.switches:
            switch.wait_until_ready()

    def set_delays(self, delays_ms: Sequence[float | None]) -> None:
        self._links.set_delays([delay_ms for delay_ms in delays_ms for _lane in range(2)])

    def check(self) -> None:
        self._links.check()
        for switch in self.switches:
            switch.check()

    def take_drops(self) -> dict[str, int]:
        """The frames dropped since the last call, by cause, if the back end counts them."""
        return dict(getattr(self._links, "take_drops", dict)())

    def _add_satellite(self, satellite: int) -> None:
        switch = self._mininet.addSwitch(f"s{satellite}", dpid=f"{satellite + 1:x}", inNamespace=True)
        host = self._mininet.addHost(f"h{satellite}", ip=None)
        set_sysctls(switch.pid, _QUIET | _ROUTER)
        set_sysctls(host.pid, _QUIET)
        self._mininet.addLink(
            host, switch, intfName1="eth0", intfName2=names.HOST_DEVICE, addr1=names.SHARED_MAC
        )
        self.switch_pids.append(switch.pid)
        self.host_pids.append(host.pid)

    def _configure(self, satellite: int) -> None:
        next_hop = f"neighbour add {names.NEXT_HOP} lladdr {names.SHARED_MAC} nud permanent dev"
        switch = [
            "link set lo up",
            f"link set {names.HOST_DEVICE} up",
            f"address add {names.satellite_address(satellite)}/32 dev lo",
        ]
        for near in self.neighbours[satellite]:
            data, control = names.data_device(near), names.control_device(near)
            switch += [
                f"link set {data} up",
                f"link set {control} address {names.SHARED_MAC} up",
                f"{next_hop} {control}",
            ]
        run_inside(self.switch_pids[satellite], _IP, switch)
        host = [
            "link set lo up",
            "link set eth0 up",
            f"address add {names.host_address(satellite)}/32 dev eth0",
            f"{next_hop} eth0",
            f"route add default via {names.NEXT_HOP} dev eth0 onlink",
        ]
        run_inside(self.host_pids[satellite], _IP, host)
        # The userspace datapath would forward packets with their checksums still to be filled in.
        run_inside(self.host_pids[satellite], ["ethtool", "--offload", "eth0", "tx", "off"])
