"""Work that is written for one link, and carried out for many at once.

A link's estimate is a coroutine, which makes its own choices in plain Python. Each heavy step is `batched`: it is
written for arrays with a leading axis of links or looks. Awaiting it sets the link aside until the other links have
asked too, and the step then runs once for all that share its matrices. There are no threads and no event loop, and the
order of the work depends on the links alone.
"""

import types
from collections.abc import Callable, Coroutine, Generator, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import wraps
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.linalg import LinAlgError

from mbrange.model.errors import LinkError
from mbrange.model.link import BadLink, Link

# So many links go together at most.
BATCH_LINKS = 256
# A batch ends with this many values, which bounds its memory and its time.
BATCH_VALUES = 1 << 16
# Batches grow from this many links, so that a small campaign is still shared among the workers.
FIRST_LINKS = 8

L = TypeVar("L", bound=Link | BadLink)
R = TypeVar("R")
Work = Coroutine[Any, Any, R]
# These cost one link its result, and no more.
Fault = LinkError | LinAlgError


class _Request(NamedTuple):
    step: Callable[..., Sequence[Any]]
    shared: tuple[Any, ...]
    item: Any


@types.coroutine
def _wait(asked: _Request | list[Work[Any]]) -> Generator[Any, Any, Any]:
    return (yield asked)


def batches_of(links: Iterable[L]) -> Iterator[list[L]]:
    """Matrix products round by their shape, so where a batch ends depends on nothing but the links before."""
    batch, values, done = [], 0, 0
    for link in links:
        batch.append(link)
        values += np.size(link.cfr) if isinstance(link, Link) else 0
        if len(batch) >= min(max(done, FIRST_LINKS), BATCH_LINKS) or values >= BATCH_VALUES:
            yield batch
            batch, values, done = [], 0, done + len(batch)
    yield from filter(None, [batch])


def batched(step: Callable[..., Sequence[R]]) -> Callable[..., Work[R]]:
    """From `step(*shared, items)`, which gives a result for each item, make `await step(*shared, item)`."""

    @wraps(step)
    async def for_one(*given: Any) -> R:
        return await _wait(_Request(step, given[:-1], given[-1]))

    return for_one


async def gathered(works: Iterable[Work[R]]) -> list[R]:
    """Several parts of one link's work, side by side."""
    parts = list(works)
    return await _wait(parts) if len(parts) > 1 else [await part for part in parts]


def alone(work: Work[R]) -> R:
    """A batch of one."""
    if isinstance(result := together([work])[0], Exception):
        raise result
    return result


def together(works: Iterable[Work[R]]) -> list[R | Fault]:
    """Each work's result, or its fault."""
    waiting: dict[Hashable, list[tuple[_Task, _Request]]] = {}
    tasks = [_Task(work, link) for link, work in enumerate(works)]
    try:
        for task in tasks:
            task.advance(None, waiting)
        while waiting:
            # Stragglers go first and so catch up. A link that shares nothing is finished before the next is begun.
            key = min(reversed(waiting), key=lambda each: len({task.link for task, _ in waiting[each]}))
            asking, requests = zip(*waiting.pop(key), strict=True)
            for task, result in zip(asking, _results(requests), strict=True):
                task.advance(result, waiting)
    finally:
        for task in tasks:
            task.work.close()
    return [task.result for task in tasks]


def _results(requests: Sequence[_Request]) -> Sequence[Any]:
    try:
        return requests[0].step(*requests[0].shared, [each.item for each in requests])
    except (LinkError, LinAlgError) as fault:
        return [fault] if len(requests) == 1 else [_results([each])[0] for each in requests]


@dataclass(eq=False, slots=True)
class _Task:
    work: Work[Any]
    link: int
    parent: "_Task | None" = None
    parts: list["_Task"] = field(default_factory=list)
    unfinished: int = 0
    result: Any = None

    def advance(self, given: Any, waiting: dict[Hashable, list[tuple["_Task", _Request]]]) -> None:
        """Up to its next request, or its end."""
        try:
            asked = self.work.throw(given) if isinstance(given, Exception) else self.work.send(given)
        except (StopIteration, LinkError, LinAlgError) as end:
            self.result = end.value if isinstance(end, StopIteration) else end
            if parent := self.parent:
                parent.unfinished -= 1
                if not parent.unfinished:
                    results, parent.parts = [part.result for part in parent.parts], []
                    parent.advance(next((each for each in results if isinstance(each, Exception)), results), waiting)
            return
        if isinstance(asked, _Request):
            key = asked.step, *(each if isinstance(each, Hashable) else id(each) for each in asked.shared)
            waiting.setdefault(key, []).append((self, asked))
        else:
            self.parts, self.unfinished = [_Task(work, self.link, self) for work in asked], len(asked)
            for part in self.parts:
                part.advance(None, waiting)
