"""One set of tests for every link back end that this kernel offers, timed on real frames."""

import os
import shutil
import socket
import statistics
import struct
import subprocess
import time
from contextlib import ExitStack, closing, suppress
from itertools import zip_longest
from types import SimpleNamespace

import numpy as np
import pytest

from emulation.links import choice, netem
from emulation.links.backend import (
    EXPERIMENTAL_ETHERTYPE,
    End,
    Shape,
    make_links,
    plug_into,
    throwaway_namespace,
)
from emulation.links.choice import choose, probe
from emulation.links.keeper import LinkKeeper
from emulation.processes.namespaces import inside, run_inside, set_sysctls
from emulation.processes.sandbox import search_path
from mgmt_plane.errors import InputError, RunError
from mgmt_plane.network.link_updates import LinkSchedule, LinkUpdate

pytestmark = pytest.mark.emulation

SO_TIMESTAMPNS, SO_RCVBUFFORCE, ETH_P_IP = 35, 33, 0x0800
FRAME = struct.Struct("!12xH34xId")  # The shortest that Ethernet allows, with a number and a time.
# Noise only ever adds delay, so the quickest quarter of the frames shows the back end's own error.
LATE_MS = float(os.environ.get("LEOCTL_TEST_LATE_MS", 3))  # scripts/vm-test's slow guest is allowed more.
EARLY_MS = 0.05
TIMEOUT_S = 10


def program(name):
    return shutil.which(name, path=search_path()) or name


def kernel_has_netem():
    """Asked of tc, so that a fault in our own probe cannot drop netem from the tests."""
    with suppress(OSError):
        command = ["unshare", "--net", program("tc"), "qdisc", "add", "dev", "lo", "root", "netem"]
        return subprocess.run(command, capture_output=True).returncode == 0
    return False


HAS_NETEM = kernel_has_netem()


class Way:
    """One direction of a lane. Frames are numbered, and the kernel stamps their arrival."""

    def __init__(self, sender, receiver):
        self.sender, self.receiver, self.sent = sender, receiver, 0
        receiver.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
        receiver.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 2**25)

    def send(self, count=1, gap_s=0, size=FRAME.size):
        numbers = list(range(self.sent, self.sent + count))
        self.sent += count
        for number in numbers:
            self.sender.send(FRAME.pack(EXPERIMENTAL_ETHERTYPE, number, time.time()).ljust(size))
            if gap_s:
                time.sleep(gap_s)
        return numbers

    def receive(self, count, seconds=TIMEOUT_S):
        """The delay in ms of each frame by its number, in order of arrival."""
        delays_ms = {}
        self.receiver.settimeout(seconds)
        with suppress(TimeoutError):
            while len(delays_ms) < count:
                frame, ((_, _, stamp),), _, _ = self.receiver.recvmsg(64, 64)
                _, number, sent_at = FRAME.unpack_from(frame)
                whole_s, part_ns = struct.unpack("ll", stamp)
                assert number not in delays_ms, "a frame arrived twice"
                delays_ms[number] = 1000 * (whole_s + part_ns / 1e9 - sent_at)
        return delays_ms

    def assert_arrive(self, numbers):
        """Their delays in ms, once all have arrived, and in order."""
        arrived = self.receive(len(numbers))
        wrong = next(((sent, got) for sent, got in zip_longest(numbers, arrived) if sent != got), None)
        assert wrong is None, f"{len(arrived)} of {len(numbers)} arrived"
        return list(arrived.values())

    def settle(self):
        """A device that has just come up may drop frames, and time stamps take a moment to come on."""
        deadline = time.monotonic() + TIMEOUT_S
        while True:
            with suppress(OSError):
                (number,) = self.send()
                if number in self.receive(1, 0.5):
                    return
                self.receive(100, 0.2)
            assert time.monotonic() < deadline, "no frame crosses the lane"


class Bench:
    """Lanes between two namespaces."""

    def __init__(self, back_end, lanes, stack):
        self._stack = stack
        self.pids = [stack.enter_context(throwaway_namespace()) for _ in range(2)]
        for pid in self.pids:  # Its own frames would take some of a lane's rate and random numbers.
            set_sysctls(pid, {"ipv6/conf/default/disable_ipv6": 1})
        self.lanes = [tuple(End(pid, f"lane{n}") for pid in self.pids) for n in range(lanes)]
        self.links = stack.enter_context(closing(make_links(back_end, self.lanes)))

    def ways(self, lane=0, settle=True):
        one, other = (self._stack.enter_context(plug_into(end)) for end in self.lanes[lane])
        ways = Way(one, other), Way(other, one)
        if settle:
            self.links.set_delays([0] * len(self.lanes))
            for way in ways:
                way.settle()
        return ways


@pytest.fixture(params=["relay", "netem"] if HAS_NETEM else ["relay"])
def back_end(request):
    return request.param


@pytest.fixture
def bench(back_end):
    with ExitStack() as stack:
        yield lambda lanes=1: Bench(back_end, lanes, stack)


def assert_delay(way, wanted_ms):
    errors_ms = sorted(delay_ms - wanted_ms for delay_ms in way.assert_arrive(way.send(40, gap_s=0.004)))
    assert errors_ms[0] > -EARLY_MS
    assert errors_ms[len(errors_ms) // 4] < LATE_MS
    return errors_ms


def test_each_lane_has_its_own_delay_both_ways(bench, back_end):
    wanted_ms = [0.5, 12.5, 150]
    lanes = bench(len(wanted_ms))
    ways = [lanes.ways(lane) for lane in range(len(wanted_ms))]
    lanes.links.set_delays(wanted_ms)
    errors_ms = []
    for both, delay_ms in zip(ways, wanted_ms, strict=True):
        for way in both:
            errors_ms += assert_delay(way, delay_ms)
    print(f"{back_end}: {len(errors_ms)} frames, median {statistics.median(errors_ms):.2f} ms over the delay")


def test_changes_under_traffic_lose_and_reorder_nothing(bench):
    lanes = bench()
    way, _ = lanes.ways()
    numbers = []
    for delay_ms in [200, 5, 60, 0, 30, 29, 120, 1] * 3:
        lanes.links.set_delays([delay_ms])
        numbers += way.send(20, gap_s=0.001)
    way.assert_arrive(numbers)
    assert_delay(way, 1)


def test_a_schedule_is_followed_unaided_and_loses_and_reorders_nothing(bench):
    lanes = bench()
    way, _ = lanes.ways()
    network = SimpleNamespace(set_delays=lanes.links.set_delays, station_links=())
    keeper = LinkKeeper(network, [(0, 1)], lambda towards: None)
    keeper.set({(0, 1): 300}, np.zeros((2, 2), np.int32), 0, dilation=2)
    updates = [LinkUpdate(0, np.array([delay_ms])) for delay_ms in (100.0, 2.0, 60.0, 59.0, 0.0, 5.0)]
    instants = [time.monotonic() + 0.05 * step for step in range(1, 7)]
    keeper.schedule(LinkSchedule(0, instants, instants[-1] + 60, updates, np.array([[0, 1]])))
    way.assert_arrive(way.send(400, gap_s=0.001))
    assert_delay(way, 10)


def test_frames_sent_from_different_cores_stay_in_order(bench):
    lanes = bench()
    way, _ = lanes.ways()
    lanes.links.set_delays([1])
    cores = os.sched_getaffinity(0)
    try:
        for _ in range(8):
            numbers = []
            for core in sorted(cores)[:2] * 20:
                os.sched_setaffinity(0, {core})
                numbers += way.send(20)
            way.assert_arrive(numbers)
    finally:
        os.sched_setaffinity(0, cores)


def test_a_long_link_holds_thousands_of_frames(bench):
    lanes = bench()
    way, _ = lanes.ways()
    lanes.links.set_delays([2000])
    numbers = []
    for _ in range(25):
        numbers += way.send(100)
        time.sleep(0.005)
    way.assert_arrive(numbers)


def test_lanes_start_cut(bench):
    way, _ = bench().ways(settle=False)
    time.sleep(0.1)
    way.send(10, gap_s=0.01)
    assert way.receive(1, 0.3) == {}


def test_a_cut_lane_drops_new_frames_and_comes_back(bench):
    lanes = bench(2)
    (there, back), (beside, _) = lanes.ways(0), lanes.ways(1)
    lanes.links.set_delays([600, 5])
    lanes.links.take_drops()
    under_way = there.send(10)
    time.sleep(0.2)  # The relay has to read them first.
    lanes.links.set_delays([None, 5])
    there.send(10)
    back.send(10)
    beside.assert_arrive(beside.send(10))
    there.assert_arrive(under_way)
    assert there.receive(1, 0.3) == back.receive(1, 0.01) == {}
    assert lanes.links.take_drops() == {"link_down": 20} and lanes.links.take_drops() == {}
    lanes.links.set_delays([10, 5])
    for way in (there, back):
        assert_delay(way, 10)


def test_hundreds_of_delays_change_at_once(bench, back_end):
    count = 288  # As in paper-72.
    lanes = bench(count)
    way, _ = lanes.ways(count - 1)
    took_ms = []
    for round_number in range(5):
        started = time.monotonic()
        lanes.links.set_delays([round_number + lane / 10 for lane in range(count)])
        took_ms.append(1000 * (time.monotonic() - started))
    assert_delay(way, 4 + (count - 1) / 10)
    assert min(took_ms) < 500  # Met even under software emulation.
    print(f"{back_end}: {count} lanes changed in a median of {statistics.median(took_ms):.1f} ms")


def test_checksums_are_complete_on_arrival(bench):
    """The userspace datapath passes on whatever it reads."""
    lanes = bench()
    lanes.ways()
    one, other = lanes.lanes[0]
    run_inside(
        one.pid,
        [program("ip"), "-batch", "-"],
        [
            f"address add 10.3.0.1/24 dev {one.device}",
            f"neighbour add 10.3.0.2 lladdr 02:00:00:00:00:02 dev {one.device}",
        ],
    )
    with inside(one.pid):
        sender = socket.socket(type=socket.SOCK_DGRAM)
    with sender, plug_into(other, ETH_P_IP) as receiver:
        receiver.settimeout(TIMEOUT_S)
        sender.sendto(b"sixteen bytes...", ("10.3.0.2", 9))
        frame = receiver.recv(100)
    addresses, datagram = frame[26:34], frame[34:]
    covered = addresses + struct.pack("!HH", socket.IPPROTO_UDP, len(datagram)) + datagram
    assert datagram.endswith(b"sixteen bytes...")
    assert sum(word for (word,) in struct.iter_unpack("!H", covered)) % 0xFFFF == 0


@pytest.fixture(params=["relay", "netem" if HAS_NETEM else "tbf"])
def rated(request, monkeypatch):
    """Without netem in the kernel, that back end's tbf queues are still tried: at the root, with no delay."""
    if request.param == "tbf":
        monkeypatch.setattr(netem.NetemLinks, "_write", lambda self, flags=0: None)
        monkeypatch.setattr(netem, "_BELOW_NETEM", netem._ROOT)
        monkeypatch.setattr(netem, "_TBF_HANDLE", netem._HANDLE)
    with ExitStack() as stack:
        yield Bench(request.param.replace("tbf", "netem"), 2, stack)


def test_a_rate_spaces_frames_and_a_full_queue_drops_the_rest(rated):
    (there, back), (beside, _) = rated.ways(0), rated.ways(1)
    for bytes_per_s, way in ((50_000, there), (100_000, back)):
        rated.links.set_shapes([Shape(bytes_per_s, 30_000), Shape()], 0)
        rated.links.take_drops()
        began = time.monotonic()
        first = way.sent
        for _ in range(80):
            with suppress(OSError):  # A queue at the root tells the sender that it is full.
                way.send(size=1000)
        time.sleep(0.01)
        left_meanwhile = (time.monotonic() - began) * bytes_per_s / 1000
        beside.assert_arrive(beside.send(80, size=1000))
        delays_ms = way.receive(80, 0.25)
        assert list(delays_ms)[:30] == list(range(first, first + 30))
        assert list(rated.links.take_drops().values()) == [80 - len(delays_ms)]
        assert len(delays_ms) <= 30 + 2 + left_meanwhile  # tbf lets a burst of under two frames pass.
        assert delays_ms[first + 29] - delays_ms[first + 4] == pytest.approx(25 * 1e6 / bytes_per_s, rel=0.1)


def test_a_change_of_rate_keeps_what_is_queued(rated):
    way, _ = rated.ways()
    rated.links.set_shapes([Shape(100_000, 60_000)] * 2, 0)
    numbers = way.send(20, size=1000)
    rated.links.set_shapes([Shape(200_000, 60_000)] * 2, 0)
    for _ in rated.pids:
        rated.links.check()
    way.assert_arrive(numbers + way.send(20, size=1000))


def test_loss_is_as_set_and_follows_the_seed(bench, back_end):
    def lost(seed):
        lanes, missing = bench(), []
        ways = lanes.ways()
        lanes.links.take_drops()
        lanes.links.set_shapes([Shape(loss=0.05)], seed)
        for way in ways:
            numbers = []
            for _ in range(20):
                numbers += way.send(100)
                time.sleep(0.005)
                lanes.links.check()
            missing.append({number - numbers[0] for number in set(numbers) - set(way.receive(2000, 0.15))})
        assert lanes.links.take_drops() == {"link_loss": sum(map(len, missing))}
        return missing

    first, again, other = lost(1), lost(1), lost(2)
    for missing in (*first, *other):
        assert len(missing) == pytest.approx(100, abs=4.5 * (2000 * 0.05 * 0.95) ** 0.5)
    assert first[0] != first[1] and first != other
    linux = tuple(map(int, os.uname().release.split(".")[:2]))
    assert first == again or (back_end == "netem" and linux < (6, 6))


def test_a_breakdown_is_noticed(bench, back_end):
    lanes = bench()
    lanes.links.check()
    if back_end == "netem":
        run_inside(lanes.pids[1], [program("tc"), "qdisc", "delete", "dev", "lane0", "root"])
    else:
        lanes.links.close()
    with pytest.raises(RunError, match=back_end):
        for _ in lanes.pids:
            lanes.links.check()


def test_auto_is_netem_only_where_the_kernel_has_it():
    print(chosen := choice.choose_with_reason("auto"))
    assert chosen.back_end == ("netem" if HAS_NETEM and not chosen.warns else "relay")
    assert ("lacks the module sch_netem" in chosen.reason) != HAS_NETEM
    assert choose("relay") == "relay"
    if HAS_NETEM:
        assert choose("netem") == "netem"
    else:
        with pytest.raises(InputError, match="netem does not work"):
            choose("netem")


def test_a_path_keeps_its_delay_unless_a_real_time_process_starves_the_links(monkeypatch):
    """The relay stands in for a kernel thread: its priority of 3 is above the first, and below the second."""
    assert any(choice.PATH_MS <= choice.busy_path_ms("relay") < choice.MAX_PATH_MS for _ in range(3))
    monkeypatch.setattr(choice, "BUSY_PRIORITY", 4)
    assert choice.busy_path_ms("relay") >= choice.GIVE_UP_MS
    assert os.sched_getscheduler(0) == os.SCHED_OTHER


def test_the_probe_refuses_links_that_do_not_delay(back_end, monkeypatch):
    probe(back_end)
    with closing(make_links(back_end, [])) as links:
        kind = type(links)
    set_delays = kind.set_delays
    monkeypatch.setattr(kind, "set_delays", lambda self, delays_ms: set_delays(self, [0]))
    monkeypatch.setattr("emulation.links.choice.PROBE_DELAY_MS", 2000)  # Longer than any stall.
    with pytest.raises(RunError, match="crossed a link of 2000 ms in"):
        probe(back_end)
