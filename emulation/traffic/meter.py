"""Runs ping and iperf3 in the hosts when a scenario says so, and reads what they print."""

import re
import subprocess
import threading
import time
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from functools import cache

from emulation.processes.namespaces import inside
from mgmt_plane.daemon.testbed import Trial
from mgmt_plane.errors import RunError
from mgmt_plane.results.timings import Sample

FIRST_PORT = 15_201  # iperf3's own port stays free for users.
POLL_S = 0.05
SILENT_TIMEOUTS = 3  # iperf3 waits for ever if the datagram that opens a UDP test is lost.
MAX_REPORT_INTERVAL_S = 60  # iperf3's limit.
SEGMENT_BYTES = 1448  # From 3.16 on, the receiver counts only whole blocks, by default of 128 KiB.
_SEQUENCES = 2**16
_PING = re.compile(r"\[([\d.]+)\] (.*)icmp_seq=(\d+)(?:.* time=([\d.]+) ms)?")
# The summary ends in a word, and does not match.
_REPORT = re.compile(
    r"([\d.]+)-([\d.]+) +sec .* ([\d.]+) Kbits/sec(?: +[\d.]+ ms +(-?\d+)/(\d+) \(.*\))?\s*$"
)


class Meter:
    def __init__(self, pids: Mapping[str, int]) -> None:
        """`pids` has a process in each host, by the host's address."""
        self._pids = pids
        self._series: list[_Series] = []

    def measure(self, trials: Iterable[Trial]) -> None:
        for trial in trials:
            earlier = next((one for one in reversed(self._series) if one.trial.number == trial.number), None)
            if earlier is None or not earlier.prolong(trial):
                self._series.append(_Series(trial, self._pids, earlier))
                self._series[-1].start()

    def samples(self, start: float, end: float) -> list[Sample]:
        """Earlier ones are forgotten."""
        for series in self._series:
            if series.failure:
                raise RunError(f"measurements.{series.trial.number}: {series.failure}")
        self._series = [one for one in self._series if one.is_alive() or one.trial.end > start]
        found = [sample for one in self._series for sample in one.since(start) if sample.at < end]
        return sorted(found, key=lambda sample: sample.at)


class _Series(threading.Thread):
    """One measurement over trials that follow each other, so that a transfer lasts through hand-overs."""

    def __init__(self, trial: Trial, pids: Mapping[str, int], after: threading.Thread | None) -> None:
        super().__init__(daemon=True)
        self.trial, self.failure, self._pids, self._after = trial, "", pids, after
        self._lock, self._over = threading.Lock(), False
        self._samples: dict[object, Sample] = {}
        self._heard = 0.0

    def prolong(self, trial: Trial) -> bool:
        with self._lock:
            if not self._over and trial.start <= self._last_moment():
                self.trial = trial
            return self.trial is trial

    def since(self, start: float) -> list[Sample]:
        with self._lock:
            self._samples = {key: one for key, one in self._samples.items() if one.at >= start}
            return list(self._samples.values())

    def run(self) -> None:
        time.sleep(max(0, self.trial.start - time.monotonic()))
        if self._after is not None:
            self._after.join()  # It holds the port.
            self._after = None
        try:
            while self._goes_on():
                with ExitStack() as stack:
                    self._heard = time.monotonic()
                    processes = self._ping(stack) if self.trial.tool == "ping" else self._iperf3(stack)
                    while self._goes_on() and self._works(processes):
                        time.sleep(POLL_S)
                time.sleep(POLL_S)
        except (OSError, RunError) as error:
            self.failure = f"cannot run {self.trial.tool}: {error}"

    def _last_moment(self) -> float:
        """ping waits for its last answers, and iperf3 for its last report."""
        return self.trial.end + (self.trial.timeout_s if self.trial.tool == "ping" else self.trial.interval_s)

    def _goes_on(self) -> bool:
        with self._lock:
            self._over = self._over or time.monotonic() > self._last_moment()
            return not self._over

    def _works(self, processes: Sequence["subprocess.Popen[str]"]) -> bool:
        silent = time.monotonic() > self._heard + SILENT_TIMEOUTS * self.trial.timeout_s
        return not silent and all(process.poll() is None for process in processes)

    def _ping(self, stack: ExitStack) -> list["subprocess.Popen[str]"]:
        trial = self.trial
        command = ["ping", "-n", "-D", "-O", "-i", f"{trial.interval_s:.3f}", trial.destination]
        ping = self._spawn(stack, trial.source, command, subprocess.PIPE)
        threading.Thread(target=self._read_pings, args=(ping,), daemon=True).start()
        return [ping]

    def _iperf3(self, stack: ExitStack) -> list["subprocess.Popen[str]"]:
        """The figures are the receiver's."""
        trial = self.trial
        both = ["iperf3", "--port", str(FIRST_PORT + trial.number)]
        interval = f"{min(MAX_REPORT_INTERVAL_S, trial.interval_s):.3f}"
        reports = ["--interval", interval, "--format", "k", "--forceflush"]
        server = self._spawn(
            stack, trial.destination, [*both, "--server", "--one-off", *reports], subprocess.PIPE
        )
        assert server.stdout is not None
        if "listening" not in (first := server.stdout.readline()) and not first.startswith("---"):
            raise RunError(first.strip())
        threading.Thread(target=self._read_reports, args=(server,), daemon=True).start()
        udp = ["--udp", "--bitrate", str(max(1, round(trial.udp_bit_per_s)))] if trial.udp_bit_per_s else []
        client = [*both, "--client", trial.destination, "--time", "0", "--interval", "0"]
        client += udp or ["--length", str(SEGMENT_BYTES)]
        # The UDP sender of 3.16 and 3.17 spins between datagrams, and must not take a core from the links.
        polite = ["nice", "-n", "19"] if udp and _spins() else []
        return [server, self._spawn(stack, trial.source, [*polite, *client], subprocess.DEVNULL)]

    def _spawn(self, stack: ExitStack, host: str, command: list[str], output: int) -> "subprocess.Popen[str]":
        with inside(self._pids[host]):
            process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=output, stderr=subprocess.STDOUT, text=True
            )
        stack.callback(process.wait)
        stack.callback(process.kill)
        return process

    def _read_pings(self, ping: "subprocess.Popen[str]") -> None:
        assert ping.stdout is not None
        latest = 0
        with ping.stdout:
            for line in ping.stdout:
                if found := read_ping(line, self.trial):
                    sequence, sample = found
                    latest = sequence + _SEQUENCES * round((latest - sequence) / _SEQUENCES)
                    self._keep((ping.pid, latest), sample)

    def _read_reports(self, server: "subprocess.Popen[str]") -> None:
        assert server.stdout is not None
        with server.stdout:
            for line in server.stdout:
                if sample := read_report(line, self.trial, time.monotonic()):
                    self._keep(object(), sample)

    def _keep(self, key: object, sample: Sample) -> None:
        """A ping's answer replaces the word that it had none yet."""
        with self._lock:
            self._heard = time.monotonic()
            if key not in self._samples or self._samples[key].lost:
                self._samples[key] = sample


@cache
def _spins() -> bool:
    version = subprocess.run(["iperf3", "--version"], capture_output=True, text=True).stdout
    return bool(re.match(r"iperf 3\.1[67]\b", version))


def read_ping(line: str, trial: Trial) -> tuple[int, Sample] | None:
    """The sequence number, and the sample as of the moment of sending."""
    if (found := _PING.match(line)) is None:
        return None
    printed = float(found[1]) - time.time() + time.monotonic()
    if found[4]:
        rtt_ms = float(found[4])
        return int(found[3]), Sample(trial.number, printed - rtt_ms / 1000, rtt_ms=rtt_ms, sent=1, lost=0)
    sent = printed - trial.interval_s * found[2].startswith("no answer")  # It says so before the next ping.
    return int(found[3]), Sample(trial.number, sent, sent=1, lost=1)


def read_report(line: str, trial: Trial, printed: float) -> Sample | None:
    """As of the middle of its interval."""
    if (found := _REPORT.search(line)) is None:
        return None
    middle = printed - (float(found[2]) - float(found[1])) / 2
    lost, sent = (int(found[4]), int(found[5])) if found[4] else (None, None)
    return Sample(trial.number, middle, bit_per_s=1000 * float(found[3]), sent=sent, lost=lost)
