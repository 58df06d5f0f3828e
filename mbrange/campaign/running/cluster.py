"""A Dask cluster as a pool of workers."""

from collections.abc import Callable
from concurrent.futures import CancelledError
from typing import Any

from mbrange.model.errors import InputError, warn

# How long to wait before saying that there are no workers, and before giving up.
PATIENCE_S = 5
GIVE_UP_S = 60


class Cluster:
    """The scheduler itself reruns the work of a worker that dies, so there is nothing to restart."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client, KilledWorker
        except ImportError as error:
            raise InputError("--scheduler needs Dask; install mbrange with its [cluster] extra") from error
        import logging

        logging.getLogger("distributed").setLevel(logging.CRITICAL + 1)  # it logs tracebacks of what is named below
        self.lost: tuple[type[BaseException], ...] = (KilledWorker,)
        self._address = address
        try:
            self._client = Client(address, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"{address}: no Dask scheduler answers there ({error})") from error
        try:
            self.size = self._threads()
        except BaseException:
            self.close()
            raise

    def submit(self, run: Callable[..., Any], work: Any, batch: list[Any]) -> Any:
        return self._asked(lambda: self._client.submit(run, work, _Sealed(batch), pure=False))

    def result(self, future: Any) -> Any:
        while True:
            try:
                return self._asked(lambda: future.result(PATIENCE_S))
            except TimeoutError:
                self._threads()

    def restart(self) -> None:
        pass

    def close(self) -> None:
        self._client.close()

    def _threads(self) -> int:
        for patience_s in (PATIENCE_S, GIVE_UP_S):
            try:
                self._asked(lambda: self._client.wait_for_workers(1, timeout=patience_s))  # noqa: B023
                return max(sum(self._asked(self._client.nthreads).values()), 1)
            except TimeoutError:
                warn(f"{self._address} has no workers; waiting {GIVE_UP_S} s for one to start")
        raise InputError(f"{self._address}: the Dask scheduler has no workers; start one with dask worker")

    def _asked(self, call: Callable[[], Any]) -> Any:
        try:
            return call()
        except Exception as error:
            gone = isinstance(error, OSError | CancelledError) and not isinstance(error, TimeoutError)
            if gone or self._client.status != "running":
                raise InputError(f"{self._address}: the Dask scheduler has gone away; restart it") from error
            raise


class _Sealed(list[Any]):
    """Dask searches plain lists for tasks; a subclass passes as data."""
