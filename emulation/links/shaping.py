"""A scenario's `[links]`, as the rates, queues and losses of real lanes."""

from dataclasses import dataclass

from emulation.links.backend import FULL_FRAME_BYTES, Shape
from mgmt_plane.scenario import Scenario

# TCP fills a control lane only in a migration, and starts that with a window of over a megabyte.
CONTROL_QUEUE_BYTES = 2**26


@dataclass(frozen=True)
class Shapes:
    data: Shape
    control: Shape
    ground: Shape


def shapes(scenario: Scenario, dilation: float) -> Shapes:
    """Rates are thinned like the load, and a queue holds as much model time at any scale."""
    links, scale = scenario.links, scenario.emulation.load_scale

    def shape(mbit_per_s: float | None, queue_ms: float | None, loss_percent: float) -> Shape:
        if mbit_per_s is None:
            return Shape(loss=loss_percent / 100)
        bytes_per_s = mbit_per_s * scale * 1e6 / 8
        queue_bytes = CONTROL_QUEUE_BYTES if queue_ms is None else round(bytes_per_s * queue_ms / 1000)
        return Shape(bytes_per_s / dilation, max(2 * FULL_FRAME_BYTES, queue_bytes), loss_percent / 100)

    return Shapes(
        data=shape(links.rate_mbit_per_s, links.queue_ms, links.loss_percent),
        control=shape(links.rate_mbit_per_s, None, links.loss_percent),
        ground=shape(links.ground_rate_mbit_per_s, links.ground_queue_ms, links.ground_loss_percent),
    )
