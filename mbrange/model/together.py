"""Work that is written for one link, and carried out for many at once.

A link's estimate is a coroutine, which makes its own choices in plain Python. Each heavy step is `batched`: it is
written for arrays with a leading axis of links or looks. Awaiting it sets the link aside until the other links have
asked too, and the step then runs once for all that share its matrices. There are no threads and no event loop, and the
order of the work depends on the links alone.
"""

import types
from collections import defaultdict
from collections.abc import Callable, Coroutine, Generator, Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cache, wraps
from itertools import takewhile
from typing import Any, NamedTuple, TypeVar, cast

from numpy.linalg import LinAlgError

from mbrange.model.batches import batches
from mbrange.model.errors import LinkError

# While links wait for more sets of matrices than this, the least used are finished with, and need not stay in memory.
MOST_SETS = 4
# So many values at a time stay in the processor's cache.
CACHED_VALUES = 1 << 17
KEPT_BYTES = 24 << 20

R = TypeVar("R")
Work = Coroutine[Any, Any, R]
# These cost one link its result, and no more.
Fault = LinkError | LinAlgError


class _Step(NamedTuple):
    run: Callable[..., Sequence[Any]]
    late: int
    most: int


_Key = tuple[_Step, tuple[Any, ...]]


class _Request(NamedTuple):
    step: _Step
    shared: tuple[Any, ...]
    item: Any


@types.coroutine
def _wait(parts: list[Work[Any]]) -> Generator[Any, Any, Any]:
    return (yield parts)


def batched(late: int = 0, most: int = CACHED_VALUES) -> Callable[[Callable[..., Sequence[R]]], Callable[..., Work[R]]]:
    """From `step(matrices, *other shared, items)`, which gives a result for each item, make `await step(…, item)`.

    Links part ways and meet again, so a step waits for those that are less `late`. It takes as many items at a time
    as have `most` values in their first array.
    """

    def decorate(run: Callable[..., Sequence[R]]) -> Callable[..., Work[R]]:
        step = _Step(run, late, most)

        @wraps(run)
        @types.coroutine
        def for_one(*given: Any) -> Generator[_Request, Any, R]:
            return (yield _Request(step, given[:-1], given[-1]))

        return cast(Callable[..., Work[R]], for_one)

    return decorate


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
    _keep_pages()
    tasks = [_Task(work, link) for link, work in enumerate(works)]
    waiting = _Waiting()
    try:
        for task in tasks:
            task.advance(None, waiting)
        while waiting.queues:
            asking, requests = waiting.next()
            for task, result in zip(asking, _results(requests), strict=True):
                task.advance(result, waiting)
    finally:
        for task in tasks:
            task.work.close()
    return [task.result for task in tasks]


@cache
def _keep_pages() -> None:
    """Once it has freed a block this large, glibc keeps smaller ones instead of mapping fresh pages for every link."""
    bytes(KEPT_BYTES)


def _results(requests: Sequence[_Request]) -> Sequence[Any]:
    step, shared, item = requests[0]
    size = getattr(item[0] if isinstance(item, tuple) else item, "size", 1)
    try:
        parts = batches((each.item for each in requests), max(step.most // size, 1))
        return [result for items in parts for result in step.run(*shared, items)]
    except (LinkError, LinAlgError) as fault:
        return [fault] if len(requests) == 1 else [_results([each])[0] for each in requests]


class _Waiting:
    """The requests, in a queue for each step and what it shares; and for each set of matrices, the links that wait."""

    def __init__(self) -> None:
        self.queues = defaultdict[_Key, list[tuple[_Task, _Request]]](list)
        self._users = defaultdict[Hashable, dict[int, int]](dict)

    def add(self, task: "_Task", request: _Request) -> None:
        self.queues[request[:2]].append((task, request))
        users = self._users[request.shared[0]]
        users[task.link] = users.get(task.link, 0) + 1

    def next(self) -> tuple[Sequence["_Task"], Sequence[_Request]]:
        newest = next(reversed(self.queues))[1][0]
        keys: Iterable[_Key] = reversed(self.queues)
        if len(self._users[newest]) == 1 and len(self._users) > MOST_SETS:  # a link with matrices of its own goes on
            keys = takewhile(lambda key: key[1][0] is newest, keys)
        key = min(keys, key=self._turn)
        asking, requests = zip(*self.queues.pop(key), strict=True)
        users = self._users[key[1][0]]
        for task in asking:
            if left := users.pop(task.link) - 1:
                users[task.link] = left
        if not users:
            del self._users[key[1][0]]
        return asking, requests

    def _turn(self, key: _Key) -> tuple[int, int, int]:
        """Among steps that are equally late, stragglers go first and so catch up."""
        users = len(self._users[key[1][0]]) if len(self._users) > MOST_SETS else 0
        return users, key[0].late, len(self.queues[key])


@dataclass(eq=False, slots=True)
class _Task:
    work: Work[Any]
    link: int
    parent: "_Task | None" = None
    parts: list["_Task"] = field(default_factory=list)
    unfinished: int = 0
    result: Any = None

    def advance(self, given: Any, waiting: _Waiting) -> None:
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
            waiting.add(self, asked)
        else:
            self.parts, self.unfinished = [_Task(work, self.link, self) for work in asked], len(asked)
            for part in self.parts:
                part.advance(None, waiting)
