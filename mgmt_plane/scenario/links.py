"""The section that gives emulated links a rate, a queue and loss."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from mgmt_plane.scenario.section import Section

MAX_STATE_MB = 200  # On the wire. Both controllers hold it in memory.

Rate = Annotated[float, Field(ge=0.001, le=1e6)]
Queue = Annotated[float, Field(gt=0, le=10_000)]
Loss = Annotated[float, Field(ge=0, le=50)]


class LinkSettings(Section):
    """For each direction of a link, in the model's units. Keys without `ground` are between satellites."""

    rate_mbit_per_s: Rate | None = None
    queue_ms: Queue = 50
    loss_percent: Loss = 0
    ground_rate_mbit_per_s: Rate | None = None
    ground_queue_ms: Queue = 50
    ground_loss_percent: Loss = 0
    send_state: bool = False

    @property
    def has_rates(self) -> bool:
        return bool(self.rate_mbit_per_s or self.ground_rate_mbit_per_s)

    @model_validator(mode="after")
    def _check_rates(self) -> Self:
        for key, rate in (
            ("queue_ms", "rate_mbit_per_s"),
            ("send_state", "rate_mbit_per_s"),
            ("ground_queue_ms", "ground_rate_mbit_per_s"),
        ):
            if self.changed(key) and getattr(self, rate) is None:
                raise ValueError(f"{key} needs a rate: set links.{rate}")
        return self
