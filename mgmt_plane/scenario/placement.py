"""The sections that set the placement problem."""

from typing import Annotated, Literal

from pydantic import Field

from mgmt_plane.scenario.section import Section

# The upper bound keeps every sum of costs finite.
Amount = Annotated[float, Field(ge=0, le=1e9)]


class ControlSettings(Section):
    controllers: int = Field(default=8, ge=1)
    capacity_per_s: float = Field(default=4000, ge=1e-3, le=1e9)
    rho_ms: Amount = 0.09
    queue_model: Literal["paper", "fluid"] = "paper"
    processing_ms: Amount = 0.1
    forwarding_ms: Amount = 0.1
    transmission_ms: Amount = 0.1
    state_mb: Amount = 100
    link_gbit_per_s: float = Field(default=1, ge=1e-6)
    reassignment_messages: Amount = 6

    @property
    def bounds(self) -> tuple[int, int]:
        """The fewest and the most controllers that a decision may have."""
        return self.controllers, self.controllers

    def check_fits(self, satellites: int) -> None:
        if self.bounds[0] > satellites:
            raise ValueError(
                f"control.controllers: {self.bounds[0]} controllers need as many satellites, "
                f"and the constellation has {satellites}"
            )

    @property
    def state_transfer_ms(self) -> float:
        return 8 * self.state_mb / self.link_gbit_per_s


class Weights(Section):
    load_balance: Amount = 0.001
    response: Amount = 1
    migration: Amount = 0.002
    reassignment: Amount = 0.002
    sync: Amount = 0.002

    def at(self, slot: int) -> "Weights":
        """The weights in force in a slot."""
        return self
