"""Whether a host is this machine, by its spelling alone: a name could come to resolve to something else."""

import ipaddress


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
