"""What a testbed timed in one slot. Durations are real ones, before any dilation is taken out."""

from dataclasses import dataclass

from mgmt_plane.arrays import Floats, Ints


@dataclass(frozen=True)
class Requests:
    """Those that were sent in a slot. One without an answer has controller −1, and NaN for durations."""

    switch: Ints
    controller: Ints
    sent_at: Floats  # Unix time, to match packet captures.
    response_ms: Floats
    queue_ms: Floats
    service_ms: Floats
    path_ms: Floats
    behind_ms: Floats  # How far the sender and the controller fell behind their schedules.
    duplicated: int
