"""What a back end for link delays provides."""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import Protocol

BACK_ENDS = {"relay": "emulation.relay:RelayLinks"}


@dataclass(frozen=True)
class End:
    pid: int  # Of a process in the namespace.
    device: str


Lane = tuple[End, End]


class Links(Protocol):
    """Made as `Links(lanes)`, which creates an Ethernet device at each end. Lanes start out cut."""

    def set_delays(self, delays_ms: Sequence[float | None]) -> None:
        """One way, for each lane; None cuts it. A change neither loses nor reorders packets."""

    def check(self) -> None:
        """Raise RunError if the back end has broken down."""

    def close(self) -> None:
        """The devices go with their namespaces."""


def choose(setting: str) -> str:
    """The back end to use for a value of `emulation.links`."""
    return "relay" if setting == "auto" else setting


def make_links(back_end: str, lanes: Sequence[Lane]) -> Links:
    module, _, name = BACK_ENDS[back_end].partition(":")
    links: Links = getattr(import_module(module), name)(lanes)
    return links
