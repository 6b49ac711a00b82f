"""Where tasks run: on local processes, or on a Dask cluster."""

from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Future
from typing import Any

import loky

_ONE_THREAD = dict.fromkeys(
    ("BAYESCORR_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"
)


class LocalPool:
    """Fresh interpreters, which need no ``__main__`` guard in the caller's script."""

    death: type[Exception] = BrokenExecutor
    knows_the_culprit = False
    """One dead process takes all the running tasks with it."""

    def __init__(self, workers: int) -> None:
        self._workers = workers
        self._pool: Any = None

    def slots(self) -> int:
        return self._workers

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        if self._pool is None:
            self._pool = loky.ProcessPoolExecutor(self._workers, timeout=60, env=_ONE_THREAD)
        try:
            return self._pool.submit(function, *arguments)
        except BrokenExecutor:
            self.close()
            return self.submit(function, *arguments)

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(kill_workers=True)
        self._pool = None


class DaskPool:
    knows_the_culprit = True
    """The scheduler tries a task on other workers before it gives up on it."""

    def __init__(self, client: Any) -> None:
        try:
            from distributed import Client, KilledWorker
        except ImportError:
            raise ImportError(
                "Running on a cluster needs the extra: pip install '.[dask]'."
            ) from None
        self.death: type[Exception] = KilledWorker
        self._is_ours = isinstance(client, str)
        self._client = Client(client, set_as_default=False) if self._is_ours else client
        self._executor = self._client.get_executor(pure=False)

    def slots(self) -> int:
        """Asked afresh, since a cluster may grow."""
        return max(sum(self._client.nthreads().values()), 1)

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        return self._executor.submit(function, *arguments)

    def close(self) -> None:
        self._executor.shutdown(wait=False)  # cancels what is left
        if self._is_ours:
            self._client.close()
