"""Decides which column of a list of places is which.

A column is taken without a word only if it is the one candidate, or if the scenario names it. Of several, the
likeliest is taken with a warning, and a tie is refused. Each message names the key that settles it.
"""

import re
import shlex
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

from mgmt_plane.errors import InputError
from mgmt_plane.formats.notation import fold
from mgmt_plane.formats.points import LOCATION
from mgmt_plane.formats.table import Table

Warn = Callable[[str], None]
_SYMBOLS = str.maketrans({"°": "deg", "º": "deg", "′": "min", "″": "sec"})


def ignore(news: object) -> None:
    pass


def spelled(heading: str) -> str:
    return fold(heading[:200].translate(_SYMBOLS))


@dataclass(frozen=True)
class ColumnUse:
    taken: dict[str, str]  # The heading, by what it gives.
    ignored: list[str]


class Role:
    """What a column may give. Each tier lists patterns of headings, the likeliest first.

    A tier counts only if those before it match no column: `id` is no rival to `name`.
    """

    def __init__(self, key: str, *tiers: str, refuses_ties: bool = True) -> None:
        self.key, self.refuses_ties = key, refuses_ties
        self._patterns = [(at, re.compile(one)) for at, tier in enumerate(tiers) for one in tier.split()]
        self._any = re.compile("|".join(" ".join(tiers).split()) or "(?!)")

    def rank(self, heading: str) -> tuple[int, int, int] | None:
        """Lower is likelier. `lat` comes before `location.lat`, and that before `pop.lat`."""
        outer, _, inner = heading.rpartition(".")
        forms = [(spelled(heading), 0), (spelled(inner), 1 if LOCATION.fullmatch(fold(outer)) else 2)]
        return min(
            (
                (tier, order, depth)
                for form, depth in forms[: 1 + bool(outer)]
                if self._any.fullmatch(form)
                for order, (tier, pattern) in enumerate(self._patterns)
                if pattern.fullmatch(form)
            ),
            default=None,
        )


@dataclass(frozen=True)
class Choices:
    """The headings that a section of the scenario names under `columns`."""

    section: str
    headings: dict[str, str]
    warn: Warn = ignore

    def finds(self, role: Role, header: Sequence[str]) -> bool:
        chosen = fold(self.headings.get(role.key, ""))
        return any(role.rank(one) or (chosen and fold(one) == chosen) for one in header)

    def number(self, role: Role) -> int:
        """Of its column, from 1, or 0 if it is not chosen by number."""
        chosen = self.headings.get(role.key, "").strip()
        return int(chosen) if re.fullmatch("[0-9]{1,3}", chosen) else 0

    def setting(self, key: str, heading: str | None = None) -> str:
        return f"--set {self.section}.columns.{key}={shlex.quote(heading[:60]) if heading else 'HEADING'}"


class Picker:
    """Enters what it takes in the table's `columns`."""

    def __init__(self, table: Table, choices: Choices) -> None:
        self.table, self.choices = table, choices
        self._repeats = Counter(table.header)

    @cached_property
    def values(self) -> list[set[str]]:
        """A few of each column's."""
        found = [set[str]() for _ in self.table.header]
        for row in self.table:
            for values, cell in zip(found, row.cells, strict=False):
                if cell and len(values) < 8:
                    values.add(cell)
        return found

    def unread(self) -> dict[int, str]:
        """The headings of the columns that have values, and have not been taken."""
        headings = enumerate(self.table.header)
        return {at: one for at, one in headings if self.values[at] and at not in self.table.columns.values()}

    def use(self) -> ColumnUse:
        taken = {key: self.label(at) for key, at in self.table.columns.items()}
        return ColumnUse(taken, list(map(self.label, self.unread())))

    def label(self, at: int) -> str:
        """What names a column in the scenario: its heading if it has one of its own, or else its number."""
        heading = self.table.header[at]
        return heading if heading and self._repeats[heading] == 1 else str(at + 1)

    def ranks(self, role: Role) -> dict[int, tuple[int, ...]]:
        """Of its candidates, the likeliest first."""
        ranked = ((rank, at) for at, heading in self.unread().items() if (rank := role.rank(heading)))
        return {at: rank for rank, at in sorted(ranked)}

    def take(self, role: Role, others: Sequence[int] = ()) -> int | None:
        """`others` are the candidates if no heading fits."""
        if role.key in self.choices.headings:
            self.table.columns.pop(role.key, None)
            at = self._chosen(role.key)
        elif (at := self.table.columns.get(role.key)) is None:  # The form of the file has not settled it.
            at = self._likeliest(role, self.ranks(role) or {at: (0, n) for n, at in enumerate(others)})
        if at is not None:
            self.table.columns[role.key] = at
        return at

    def need(self, role: Role) -> int:
        if (at := self.take(role)) is None:
            raise self.error(
                f"no column gives the {role.key}; there are {self._listed(list(self.unread()))}. "
                f"Name it with {self.choices.setting(role.key)}"
            )
        return at

    def error(self, cause: str) -> InputError:
        line = "" if self.table.from_points else f", line {self.table.line}"
        return InputError(f"{self.table.source}{line}: {cause}")

    def warn(self, cause: str) -> None:
        self.choices.warn(f"{self.table.source}: {cause}")

    def _chosen(self, key: str) -> int | None:
        wanted, everyone = self.choices.headings[key], range(len(self.table.header))
        found = [at for at in everyone if wanted == self.label(at)]
        found = found or [at for at in everyone if fold(wanted) in (fold(self.table.header[at]), str(at + 1))]
        if not found and fold(wanted) == "none":
            return None
        if len(found) != 1 or any(at == found[0] for at in self.table.columns.values()):
            cause = "does not name one column" if len(found) != 1 else "names a column that is taken already"
            raise self.error(
                f"{self.choices.section}.columns.{key}: {wanted!r:.60} {cause}; "
                f"there are {self._listed(everyone)}"
            )
        return found[0]

    def _likeliest(self, role: Role, ranks: dict[int, tuple[int, ...]]) -> int | None:
        if (best := next(iter(ranks), None)) is None:
            return None
        peers = (at for at in list(ranks)[1:] if ranks[at][0] == ranks[best][0])
        if rivals := [at for at in peers if any(row.text(at) != row.text(best) for row in self.table)]:
            advice = f"choose with {self.choices.setting(role.key, self.label(rivals[0]))}"
            if role.refuses_ties and ranks[rivals[0]] == ranks[best]:
                raise self.error(f"{self._listed([best, *rivals])} could each give the {role.key}; {advice}")
            self.warn(f"{self._listed([best])} gives the {role.key}, not {self._listed(rivals)}; {advice}")
        return best

    def _listed(self, columns: Sequence[int]) -> str:
        named = (f"{self.table.header[at]!r:.40}" for at in columns[:12])
        return ", ".join(named) + f" and {len(columns) - 12} more" * (len(columns) > 12) or "no others"
