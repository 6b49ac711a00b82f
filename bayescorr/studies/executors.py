"""Running independent tasks here, on local processes, or on a Dask cluster."""

import itertools
import json
import os
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache, partial
from hashlib import sha256
from typing import Any

import cloudpickle
import numpy as np

from bayescorr.display import with_progress
from bayescorr.execution.tape import available_cores
from bayescorr.model.defaults import independent_defaults
from bayescorr.studies.checkpoints import Checkpoint

Task = tuple[Any, ...]
_ONE_THREAD = dict.fromkeys(
    ("BAYESCORR_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"
)


def stream(seed: int, *labels: Any) -> np.random.Generator:
    """Random numbers that depend on the seed and on what they are for, and on nothing else."""
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0:
        raise ValueError(f"seed must be a whole number of at least 0, not {seed!r}.")
    return np.random.default_rng(
        [seed, int.from_bytes(sha256(json.dumps(labels).encode()).digest()[:8])]
    )


@lru_cache(maxsize=4)
def _unpickled(job: bytes) -> Callable[..., Any]:
    return cloudpickle.loads(job)  # once a worker, so that a job's own caches last


def _call(job: bytes, task: Task) -> Any:
    return _unpickled(job)(*task)


def _as_first_begun(job: Callable[..., Any], *task: Any) -> Any:
    with independent_defaults():
        return job(*task)


@dataclass(frozen=True)
class Runner:
    """How to run a study; `bayescorr.studies` describes the options."""

    workers: int | None = None
    client: Any = None
    checkpoint: str | os.PathLike[str] | None = None
    progress: bool | None = None

    @contextmanager
    def _executor(self, workers: int) -> Iterator[tuple[Executor, int]]:
        if self.client is None:
            import loky  # fresh interpreters that need no __main__ guard in the caller's script

            pool = loky.ProcessPoolExecutor(workers, timeout=60, env=_ONE_THREAD)
            try:
                yield pool, workers
            finally:
                pool.shutdown(kill_workers=True)
            return
        try:
            from distributed import Client
        except ImportError:
            raise ImportError(
                "Running on a cluster needs the extra: pip install '.[dask]'."
            ) from None
        client = (
            Client(self.client, set_as_default=False)
            if isinstance(self.client, str)
            else self.client
        )
        try:
            yield client.get_executor(pure=False), max(sum(client.nthreads().values()), 1)
        finally:
            if client is not self.client:
                client.close()

    def _results(
        self, job: Callable[..., Any], tasks: list[Task]
    ) -> Generator[tuple[Task, Any], None, None]:
        if self.workers is not None and self.workers < 1:
            raise ValueError(f"workers must be at least 1, not {self.workers!r}.")
        workers = min(self.workers or available_cores(), len(tasks))
        if not tasks or (workers == 1 and self.client is None):
            yield from ((task, job(*task)) for task in tasks)
            return
        pickled, waiting = cloudpickle.dumps(job), iter(tasks)
        running: dict[Future[Any], Task] = {}
        with self._executor(workers) as (executor, slots):
            while True:
                for task in itertools.islice(waiting, 3 * slots - len(running)):
                    running[executor.submit(_call, pickled, task)] = task
                if not running:
                    return
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    yield running.pop(future), future.result()

    def run(self, job: Callable[..., Any], tasks: Sequence[Task]) -> list[Any]:
        """``job(*task)`` for each task, in order. Results must be plain JSON data."""
        done = Checkpoint(self.checkpoint, job)
        left = [task for task in tasks if json.dumps(task) not in done.results]
        if done.version == 1:
            warnings.warn(
                f"{self.checkpoint} was begun under the default priors of version 0.2, so this "
                "study keeps them. Name a new checkpoint for today's.",
                stacklevel=3,
            )
            job = partial(_as_first_begun, job)
        results = self._results(job, left)
        try:
            for task, result in with_progress(results, "Fitting", self.progress, len(left)):
                done.add(json.dumps(task), result)
        finally:
            results.close()
        return [done.results[json.dumps(task)] for task in tasks]
