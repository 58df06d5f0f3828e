"""A progress bar on stderr, only on a terminal and only once a run has taken a while."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from typing import TypeVar

T = TypeVar("T")

PATIENCE_S = 0.5
REFRESH_S = 0.1


def with_progress(items: Iterable[T], total: Callable[[], int | None], done: int = 0) -> Iterator[T]:
    iterator, start, first = iter(items), time.monotonic(), done
    for item in iterator:
        if time.monotonic() - start > PATIENCE_S and sys.stderr.isatty():
            break
        done += 1
        yield item
    else:
        return

    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

    columns = (BarColumn(), MofNCompleteColumn(), "links, {task.fields[rate]:.0f}/s,", TimeRemainingColumn(), "left")
    # No refresh thread: the pool forks, and must not copy a lock that such a thread holds.
    bar = Progress(
        *columns, console=Console(stderr=True), auto_refresh=False, transient=True, redirect_stdout=sys.stdout.isatty()
    )
    with bar:
        task, shown = bar.add_task("", total=total(), completed=done, rate=0), 0.0
        for each in chain([item], iterator):
            done += 1
            if (now := time.monotonic()) - shown > REFRESH_S:
                bar.update(task, completed=done, rate=(done - first) / (now - start), refresh=True)
                shown = now
            yield each
