"""The sections that set the placement problem."""

from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import Field, ValidatorFunctionWrapHandler, create_model, field_validator, model_validator

from mgmt_plane.scenario.section import Section
from mgmt_plane.scenario.terms import TERMS, Term

# The upper bound keeps every sum of costs finite.
Amount = Annotated[float, Field(ge=0, le=1e9)]


class ControlSettings(Section):
    controllers: Annotated[int, Field(ge=1)] | Literal["auto"] = 8
    min_controllers: int = Field(default=1, ge=1)
    max_controllers: int = Field(default=16, ge=1)
    controller_cost: Amount = 0
    capacity_per_s: float = Field(default=4000, ge=1e-3, le=1e9)
    rho_ms: Amount = 0.09
    queue_model: Literal["paper", "fluid", "steady"] = "paper"
    processing_ms: Amount = 0.1
    forwarding_ms: Amount = 0.1
    transmission_ms: Amount = 0.1
    state_mb: Amount = 100
    link_gbit_per_s: float = Field(default=1, ge=1e-6)
    reassignment_messages: Amount = 6
    share_switches: bool = False
    apps: tuple[str, ...] = Field(default=(), max_length=32)  # Modules, or files that end in .py.
    routing: bool = True
    target_ms: float | None = Field(default=None, gt=0, le=1e9)
    observe_links: bool = False
    app_options: tuple[str, ...] = Field(default=(), max_length=256)  # Words of ryu-manager's command line.
    app_config: Path | None = None
    on_satellites: bool = True
    only_on: Literal["any", "satellites", "ground", "geo", "walker"] = "any"  # Leaves other candidates out.

    @field_validator("apps", "app_options", mode="before")
    @classmethod
    def _one_or_more(cls, value: object) -> object:
        return (value,) if isinstance(value, str) else value

    @field_validator("apps")
    @classmethod
    def _modules_or_files(cls, apps: tuple[str, ...]) -> tuple[str, ...]:
        for app in apps:
            if not (app.endswith(".py") or all(map(str.isidentifier, app.split(".")))):
                raise ValueError(f"{app!r:.200} is neither the name of a module nor a file that ends in .py")
        return tuple(dict.fromkeys(apps))

    @field_validator("controllers", mode="wrap")
    @classmethod
    def _one_message(cls, value: object, handler: ValidatorFunctionWrapHandler) -> object:
        # Pydantic would complain once for each member of the union.
        try:
            return handler(value)
        except ValueError:
            raise ValueError(f'must be a whole number from 1 up, or "auto", not {value!r:.60}') from None

    @model_validator(mode="after")
    def _check_bounds(self) -> Self:
        if self.min_controllers > self.max_controllers:
            raise ValueError(
                f"min_controllers ({self.min_controllers}) cannot exceed "
                f"max_controllers ({self.max_controllers})"
            )
        return self

    @property
    def bounds(self) -> tuple[int, int]:
        """The fewest and the most controllers that a decision may have."""
        if self.controllers == "auto":
            return self.min_controllers, self.max_controllers
        return self.controllers, self.controllers

    @property
    def manager_options(self) -> list[str]:
        """What `ryu-manager` would be given besides the applications."""
        config = [f"--config-file={self.app_config}"] if self.app_config else []
        return [*config, *self.app_options, *["--observe-links"] * self.observe_links] if self.apps else []

    @property
    def uses_satellites(self) -> bool:
        return self.on_satellites and self.only_on in ("any", "satellites")

    @property
    def seeks_target(self) -> bool:
        """With a fixed number of controllers, a target is only held against the results."""
        return self.controllers == "auto" and self.target_ms is not None

    def check_fits(self, satellites: int) -> None:
        if self.bounds[0] > satellites:
            key = "min_controllers" if self.controllers == "auto" else "controllers"
            raise ValueError(
                f"control.{key}: {self.bounds[0]} controllers need as many satellites, "
                f"and the constellation has {satellites}"
            )

    @property
    def state_transfer_ms(self) -> float:
        return 8 * self.state_mb / self.link_gbit_per_s


def _per_term(field: Callable[[Term], tuple[object, object]]) -> type[Section]:
    fields: dict[str, Any] = {term.weight: field(term) for term in TERMS}
    return create_model("PerTerm", __base__=Section, **fields)


if TYPE_CHECKING:

    class _Weights(Section):
        def __getattr__(self, weight: str) -> float: ...

    class _Changes(Section): ...
else:
    _Weights = _per_term(lambda term: (Amount, term.default_weight))
    _Changes = _per_term(lambda term: (Amount | None, None))


class SlotWeights(_Weights):
    """One weight for each term of the objective."""


class WeightChange(_Changes):
    """From `slot` on, the weights named here hold. The others stay as they were."""

    slot: int = Field(ge=0)


class Weights(SlotWeights):
    schedule: tuple[WeightChange, ...] = ()

    @field_validator("schedule")
    @classmethod
    def _in_order(cls, schedule: tuple[WeightChange, ...]) -> tuple[WeightChange, ...]:
        for earlier, later in pairwise(schedule):
            if later.slot <= earlier.slot:
                raise ValueError(f"slots must rise, and {later.slot} comes after {earlier.slot}")
        return schedule

    def at(self, slot: int) -> SlotWeights:
        """The weights in force in a slot."""
        weights = self.model_dump(exclude={"schedule"})
        for change in self.schedule:
            if change.slot <= slot:
                weights |= change.model_dump(exclude={"slot"}, exclude_none=True)
        return SlotWeights.model_construct(**weights)  # They were checked on loading.
