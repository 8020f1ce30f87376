"""Turns a slot's timed requests into its `measured` record and its rows of requests.csv."""

import math

import numpy as np

from mgmt_plane.arrays import Floats
from mgmt_plane.results.records import Measured, Spread
from mgmt_plane.results.timings import Requests

CSV_HEADER = "slot,switch,controller,response_ms,queue_ms,service_ms,path_ms,sent_at\n"
HOST_BOUND = (
    "THE HOST WAS THE BOTTLENECK: it added over 5 ms and a tenth to the mean response, so these figures do "
    "not describe the network; lower emulation.load_scale or raise emulation.time_dilation"
)


def measure(requests: Requests, dilation: float, seconds: float) -> Measured:
    answered = requests.controller >= 0
    overhead_ms = requests.response_ms - requests.path_ms - requests.queue_ms - requests.service_ms
    response_ms, queue_ms, overhead_ms, behind_ms = (
        real_ms[answered] / dilation
        for real_ms in (requests.response_ms, requests.queue_ms, overhead_ms, requests.behind_ms)
    )
    return Measured(
        sent=len(answered),
        answered=len(response_ms),
        lost=len(answered) - len(response_ms),
        duplicated=requests.duplicated,
        response_ms=spread(response_ms),
        queue_ms=spread(queue_ms),
        overhead_ms=spread(overhead_ms),
        seconds=seconds,
        host_bound=bool(
            answered.any() and (overhead_ms + behind_ms).mean() > max(5, response_ms.mean() / 10)
        ),
    )


def spread(values: Floats) -> Spread | None:
    values = values[np.isfinite(values)]
    return (
        Spread(float(values.mean()), *np.percentile(values, [50, 95, 99, 100]).tolist())
        if len(values)
        else None
    )


def csv_rows(slot: int, requests: Requests, dilation: float) -> str:
    """A lost request has no controller and no durations."""
    real_ms = [requests.response_ms, requests.queue_ms, requests.service_ms, requests.path_ms]
    columns = [column.tolist() for column in (requests.switch, requests.controller, requests.sent_at)]
    return "".join(
        f"{slot},{switch},{controller if controller >= 0 else ''},"
        f"{','.join(map(_cell, durations_ms))},{sent_at:.6f}\n"
        for switch, controller, sent_at, durations_ms in zip(
            *columns, (np.column_stack(real_ms) / dilation).tolist(), strict=True
        )
    )


def _cell(value: float) -> str:
    return f"{value:.4f}" if math.isfinite(value) else ""
