"""Results go to stdout, progress and warnings to stderr. Users' text is never read as markup."""

import json
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from typing import TypeVar

from pydantic_core import to_jsonable_python
from rich import progress
from rich.console import Console
from rich.table import Table

Item = TypeVar("Item")


def plain(text: str) -> str:
    """Without the control characters that a terminal would obey."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text)


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def say(text: str) -> None:
    print(plain(text), file=sys.stderr, flush=True)


def show(text: str) -> None:
    print(plain(text), flush=True)


def warn(text: str) -> None:
    say(f"warning: {text}")


def show_json(value: object) -> None:
    print(json.dumps(to_jsonable_python(value), indent=2, allow_nan=False))


def show_table(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """The first column is aligned left, the others right."""
    table = Table(box=None, pad_edge=False)
    for number, header in enumerate(headers):
        table.add_column(plain(header), justify="right" if number else "left", overflow="fold")
    for row in rows:
        table.add_row(*(plain(str(cell)) for cell in row))
    Console(markup=False, highlight=False, emoji=False, width=None if sys.stdout.isatty() else 200).print(
        table
    )


def tracked(items: Iterable[Item], label: str, total: int, done: int = 0) -> Iterator[Item]:
    """Yields the items while a progress bar counts them."""
    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(elapsed_when_finished=True),
    )
    with progress.Progress(*columns, console=Console(stderr=True), refresh_per_second=4) as bar:
        task = bar.add_task(plain(label), total=total, completed=done)
        for item in items:
            bar.advance(task)
            yield item
