"""The section that lists places for controllers outside the shell."""

from typing import Literal, Self

from pydantic import Field, model_validator

from mgmt_plane.scenario.section import Section

MAX_SITES = 256
_KEYS = {
    "ground": ("station",),
    "geo": ("longitude_deg",),
    "walker": ("planes", "per_plane", "altitude_km", "inclination_deg"),
}


class Site(Section):
    """One place, or with "walker" one on each satellite of a higher shell."""

    kind: Literal["ground", "geo", "walker"]
    capacity_per_s: float | None = Field(default=None, ge=1e-3, le=1e9)
    station: str | None = Field(default=None, min_length=1, max_length=200)
    longitude_deg: float | None = Field(default=None, ge=-180, le=360)
    planes: int | None = Field(default=None, ge=1, le=MAX_SITES)
    per_plane: int | None = Field(default=None, ge=1, le=MAX_SITES)
    altitude_km: float | None = Field(default=None, gt=0, le=50_000)
    inclination_deg: float | None = Field(default=None, ge=0, le=180)

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        for kind, keys in _KEYS.items():
            for key in keys:
                if (getattr(self, key) is None) == (kind == self.kind):
                    raise ValueError(
                        f'kind "{self.kind}" {"needs" if kind == self.kind else "takes no"} {key}'
                    )
        return self

    @property
    def count(self) -> int:
        return (self.planes or 1) * (self.per_plane or 1)
