"""Ordinary tools between the nodes of a `leoctl.Emulation`.

Run as a program, it is one end of `transfer`.
"""

import hashlib
import json
import os
import re
import select
import socket
import subprocess
import sys
import time
from contextlib import contextmanager

PORT = 7001
CHUNK_BYTES, CHUNK_EVERY_S = 2500, 0.01  # 2 Mbit/s


def ping_ms(net, source, destination, count=10, interval_s=0.05):
    printed = net.run(source, ["ping", "-n", "-c", count, "-i", interval_s, "-W", 1, destination]).stdout
    return [float(ms) for ms in re.findall(r"time=([\d.]+) ms", printed)]


def traceroute(net, source, destination):
    """The name on each hop, and all that was printed."""
    printed = net.run(source, ["traceroute", destination], timeout=60).stdout
    return [line.split()[1] for line in printed.splitlines()[1:]], printed


@contextmanager
def transfer(net, source, destination):
    """One TCP connection for as long as the block lasts. Afterwards the dict has each end's account of it."""
    receiver = net.start(destination, [sys.executable, __file__])
    assert receiver.stdout.readline() == "listening\n", receiver.stderr.read()
    sender = net.start(source, [sys.executable, __file__, net.address(destination)], stdin=subprocess.PIPE)
    assert receiver.stdout.readline() == "connected\n", sender.stderr.read()
    accounts = {}
    yield accounts
    for name, process in (("sent", sender), ("received", receiver)):
        printed, errors = process.communicate(timeout=60)
        assert process.returncode == 0, errors
        accounts[name] = json.loads(printed)


def _send(address):
    digest, size = hashlib.sha256(), 0
    with socket.create_connection((address, PORT), 30) as connection:
        while not select.select([sys.stdin], [], [], CHUNK_EVERY_S)[0]:
            connection.sendall(chunk := os.urandom(CHUNK_BYTES))
            digest.update(chunk)
            size += len(chunk)
    return {"bytes": size, "digest": digest.hexdigest()}


def _receive():
    digest, size, stall_s, last = hashlib.sha256(), 0, 0.0, None
    with socket.create_server(("", PORT)) as listener:  # Inside the emulation's own namespace.
        print("listening", flush=True)
        listener.settimeout(30)
        with listener.accept()[0] as connection:
            print("connected", flush=True)
            while chunk := connection.recv(65_536):
                digest.update(chunk)
                size, now = size + len(chunk), time.monotonic()
                stall_s, last = max(stall_s, now - (last or now)), now
    return {"bytes": size, "digest": digest.hexdigest(), "longest_stall_s": stall_s}


if __name__ == "__main__":
    print(json.dumps(_send(sys.argv[1]) if sys.argv[1:] else _receive()))
