"""An ordered, bounded map over this process, a process pool or a Dask cluster."""

import gc
import os
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager, suppress
from functools import cache
from itertools import chain, islice
from typing import Any, Protocol, TypeVar

from mbrange.campaign.running.cluster import Cluster

T = TypeVar("T")
R = TypeVar("R")
Work = Callable[[list[T]], list[R]]

# Fewer batches than this are done sooner without a pool.
LEAST_BATCHES = 3
BATCHES_PER_WORKER = 2
# An item that takes its worker down this often is the cause, not a victim.
ATTEMPTS = 3
# Windows cannot wait on more processes than the second.
MOST_WORKERS, MOST_WORKERS_ON_WINDOWS = 256, 61


class Pool(Protocol):
    """`lost` are the errors that mean a worker died."""

    size: int
    lost: tuple[type[BaseException], ...]

    def submit(self, run: Callable[..., Any], work: Any, batch: list[Any]) -> Any: ...
    def result(self, future: Any) -> Any: ...
    def restart(self) -> None: ...
    def close(self) -> None: ...


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def ordered_map(
    work: Work[T, R],
    batches: Iterable[list[T]],
    give_up: Callable[[T], R],
    jobs: int,
    scheduler: str | None,
    done: int = 0,
    meanwhile: Callable[[list[T]], None] = lambda _: None,
) -> Iterator[R]:
    """Each item's result in input order, or `give_up` of one that keeps killing its worker.

    The first `done` items are passed over. A batch that they end in is still worked out whole, as it was before.
    This process calls `meanwhile` for each batch, at a time when that keeps no worker waiting.
    """
    batches = iter(batches)
    for batch in batches:
        if len(batch) > done:
            batches = chain([batch], batches)
            break
        done -= len(batch)
    else:
        return
    ahead = list(islice(batches, LEAST_BATCHES if jobs > 1 else 0))
    if scheduler is None and len(ahead) < LEAST_BATCHES:
        yield from islice(_here(work, chain(ahead, batches), meanwhile), done, None)
        return
    _tune_process()
    pool: Pool = Cluster(scheduler) if scheduler else _Processes(jobs)
    try:
        yield from islice(_drain(pool, work, chain(ahead, batches), give_up, meanwhile), done, None)
    finally:
        pool.close()


def _here(work: Work[T, R], todo: Iterator[list[T]], meanwhile: Callable[[list[T]], None]) -> Iterator[R]:
    for batch in todo:
        results = _run(work, batch)
        meanwhile(batch)
        yield from results


def _drain(
    pool: Pool,
    work: Work[T, R],
    todo: Iterator[list[T]],
    give_up: Callable[[T], R],
    meanwhile: Callable[[list[T]], None],
) -> Iterator[R]:
    flying: deque[tuple[list[T], Any]] = deque()
    while True:
        with suppress(*pool.lost):
            for batch in islice(todo, max(BATCHES_PER_WORKER * pool.size - len(flying), 0)):
                flying.append((batch, None))  # noted first, so that it is not lost if the pool is broken
                flying[-1] = (batch, pool.submit(_run, work, batch))
        if not flying:
            return
        (batch, future), results = flying.popleft(), None
        meanwhile(batch)
        with suppress(*pool.lost):
            results = None if future is None else pool.result(future)
        if results is None:
            pool.restart()
            results = _retried(pool, work, batch, give_up)
            todo = chain([batch for batch, _ in flying], todo)
            flying.clear()
        yield from results


def _retried(pool: Pool, work: Work[T, R], batch: list[T], give_up: Callable[[T], R]) -> list[R]:
    """A batch that keeps killing its worker is halved, until the item that does it stands alone."""
    for _ in range(ATTEMPTS):
        try:
            return pool.result(pool.submit(_run, work, batch))
        except pool.lost:
            pool.restart()
    if len(batch) == 1:
        return [give_up(batch[0])]
    halves = batch[: len(batch) // 2], batch[len(batch) // 2 :]
    return [result for half in halves for result in _retried(pool, work, half, give_up)]


def _run(work: Work[T, R], batch: list[T]) -> list[R]:
    _tune_process()
    gc.disable()  # it would keep searching the batch's live objects
    try:
        return work(batch)
    finally:
        gc.enable()
        gc.collect(1)  # the traceback of one failed link holds its whole batch in a cycle


@cache
def _tune_process() -> None:
    """Small matrices run fastest on one BLAS thread, and give the same digits whatever the worker count."""
    if any(os.environ.get(name) != "1" for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS")):
        from threadpoolctl import threadpool_limits

        threadpool_limits(1)
    gc.freeze()  # what is loaded stays, so it is neither searched for garbage nor copied into forked workers


def _follow_parent(parent: int) -> None:
    """Ctrl-C is for the parent to handle, and a worker must not outlive a parent that was killed."""
    import multiprocessing

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    process = multiprocessing.parent_process()

    def watch() -> None:
        # Windows keeps naming a parent that has died, and on Unix other workers keep the sentinel open.
        while os.getppid() == parent and (process is None or process.is_alive()):
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """A Ctrl-C that comes while workers are forked would be lost, or leave the pool half made and waiting for ever."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    held: list[int] = []
    before = signal.signal(signal.SIGINT, lambda number, _: held.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)
        if held:
            signal.raise_signal(signal.SIGINT)


class _Processes:
    lost: tuple[type[BaseException], ...] = (BrokenExecutor,)

    def __init__(self, size: int) -> None:
        self.size = min(size, MOST_WORKERS_ON_WINDOWS if sys.platform == "win32" else MOST_WORKERS)
        self._start()

    def _start(self) -> None:
        import multiprocessing
        from concurrent.futures import ProcessPoolExecutor

        context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
        self._executor = ProcessPoolExecutor(self.size, context, _follow_parent, (os.getpid(),))

    def submit(self, run: Callable[..., Any], work: Any, batch: list[Any]) -> Any:
        with _interrupts_held():  # the first batch starts the workers
            return self._executor.submit(run, work, batch)

    def result(self, future: Any) -> Any:
        return future.result()

    def restart(self) -> None:
        self.close()
        self._start()

    def close(self) -> None:
        self._executor.shutdown(cancel_futures=True)
