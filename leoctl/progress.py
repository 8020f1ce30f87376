"""How the API tells what it is doing: lines through `logging`, and a bar if one is asked for."""

import logging
from collections.abc import Iterable, Iterator
from typing import TypeVar

from rich import progress
from rich.console import Console

from leoctl.wording import reword_record

Item = TypeVar("Item")
log = logging.getLogger("leoctl")
log.addFilter(reword_record)


def tracked(
    items: Iterable[Item], label: str, total: int, done: int = 0, shown: bool = True
) -> Iterator[Item]:
    """Yields the items while a progress bar counts them."""
    if not shown:
        yield from items
        return
    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(elapsed_when_finished=True),
    )
    with progress.Progress(*columns, console=Console(stderr=True), refresh_per_second=4) as bar:
        task = bar.add_task(label, total=total, completed=done)
        for item in items:
            bar.advance(task)
            yield item
