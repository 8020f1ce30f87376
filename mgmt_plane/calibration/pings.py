"""Reads what `ping` printed on Linux, BusyBox, macOS or Windows.

The first echo of each `ping` meets empty flow tables, and is a sample. Later ones find their flows in place,
and so show what the path alone takes.
"""

import math
import re
import statistics
from collections import Counter, defaultdict
from dataclasses import dataclass, field

from mgmt_plane.calibration.samples import LONGEST_MS, MOST_SWITCHES, Sample
from mgmt_plane.errors import InputError
from mgmt_plane.tabular import parse_number

_BURST = re.compile(r"\W*(?:switches|m)\s*[=:]\s*(\S*)\s*")
_START = re.compile(r"\bping.*\b(?:bytes|octets)\b")
_REPLY = re.compile(r"\b(?:ttl|hlim|time)[=<]")
_ANY_PING = re.compile(r"(?i)\b(?:ttl|hlim)=\d|\btime[=<]\d+ms|packets transmitted")
_TIME = re.compile(r"\w\s*([=<])\s*([^\s=<]+?)\s*ms\b")
_SEQUENCE = re.compile(r"(?:seq|req)=(\d{1,9})")
_ADDRESS = re.compile(r"\d+(?:\.\d+){3}|[\da-f]*:[\da-f:]*:[\da-f]+")
_LONGEST_LINE = 300


@dataclass(frozen=True, slots=True)
class _Reply:
    address: str
    rtt_ms: float
    sequence: int | None  # Windows prints none.
    follows_start: bool


@dataclass
class _Burst:
    switches: int | None
    started: int = 0
    replies: list[_Reply] = field(default_factory=list)


def from_ping(text: str, source: str, switches: int | None = None) -> list[Sample] | None:
    """None if the text is not from `ping`. A line `switches = 8` begins a burst of that size."""
    if not _ANY_PING.search(text):
        return None
    bursts, fresh = [_Burst(switches)], False
    for number, whole in enumerate(text.split("\n"), 1):
        line, burst = " ".join(whole[:_LONGEST_LINE].lower().split()), bursts[-1]
        try:
            if size := _BURST.fullmatch(line):
                bursts.append(_Burst(_size(size[1], switches)))
            elif _REPLY.search(line):
                if "dup!" not in line:
                    burst.replies.append(_reply(line, fresh))
            elif _START.search(line):
                burst.started += 1
            if burst.switches is None and (burst.replies or burst.started):
                raise ValueError(
                    "the domain size is not known: put a line such as `switches = 8` above, "
                    f"or write --from 8={source}"
                )
        except ValueError as error:
            raise InputError(f"{source}, line {number}: {error}") from None
        if line:
            fresh = bool(_START.search(line))
    samples: list[Sample] = []
    repeats: Counter[int] = Counter()
    for burst in bursts:
        if burst.switches is not None:
            samples += _samples(burst, burst.switches, repeats[burst.switches])
            repeats[burst.switches] += 1
    return samples


def _size(text: str, given: int | None) -> int:
    if not (text.isdecimal() and 1 <= int(text) <= MOST_SWITCHES):
        raise ValueError(f"switches must be a whole number from 1 to {MOST_SWITCHES}, not {text!r:.40}")
    if given not in (None, int(text)):
        raise ValueError(f"switches is {text}, where --from says {given}")
    return int(text)


def _reply(line: str, follows_start: bool) -> _Reply:
    time, sequence, address = (pattern.search(line) for pattern in (_TIME, _SEQUENCE, _ADDRESS))
    if time is None:
        raise ValueError("the reply has no time in ms; is the line cut short?")
    # ping never groups thousands, so a lone comma is a decimal mark. For time<1ms we take the middle.
    rtt_ms = parse_number(time[2], "," if "," in time[2] else ".") / (2 if time[1] == "<" else 1)
    if not 0 <= rtt_ms <= LONGEST_MS:
        raise ValueError(f"the time must be from 0 to {LONGEST_MS:g} ms, not {time[2]}")
    return _Reply(
        address[0] if address else "", rtt_ms, int(sequence[1]) if sequence else None, follows_start
    )


def _samples(burst: _Burst, switches: int, repeat: int) -> list[Sample]:
    """Goes by sequence numbers where it can, since pings that run at once mix their lines."""
    first = 0 if any(reply.sequence == 0 for reply in burst.replies) else 1
    cold, warm_ms = [], defaultdict(list)
    for reply in burst.replies:
        if reply.follows_start if reply.sequence is None else reply.sequence == first:
            cold.append(reply)
        else:
            warm_ms[reply.address].append(reply.rtt_ms)
    paths_ms = {address: statistics.median(times_ms) for address, times_ms in warm_ms.items()}
    usual_ms = statistics.median(paths_ms.values()) if paths_ms else 0.0
    answered = [Sample(switches, repeat, one.rtt_ms, paths_ms.get(one.address, usual_ms)) for one in cold]
    return answered + [Sample(switches, repeat, math.nan)] * (burst.started - len(cold))
