"""Running independent tasks here, on local processes, or on a Dask cluster."""

import itertools
import json
import os
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import closing
from dataclasses import dataclass
from functools import lru_cache, partial
from hashlib import sha256
from typing import Any

import cloudpickle
import numpy as np

from bayescorr.cores import PATIENCE, available_cores
from bayescorr.display import with_progress
from bayescorr.spec.design import defaults_of
from bayescorr.studies.checkpoints import Checkpoint
from bayescorr.studies.pools import DaskPool, LocalPool

Task = tuple[Any, ...]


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


def _as_first_begun(version: str, job: Callable[..., Any], *task: Any) -> Any:
    with defaults_of(version):
        return job(*task)


class _Died:
    """In place of the result of a task that killed its worker."""


def _on_pool(
    pool: LocalPool | DaskPool, job: bytes, tasks: list[Task]
) -> Iterator[tuple[Task, Any]]:
    """Tasks that were lost together are tried again one at a time, to find the one at fault."""
    waiting, suspects, alone = iter(tasks), list[Task](), None
    running: dict[Future[Any], Task] = {}
    while True:
        if suspects and not running:
            alone = pool.submit(_call, job, task := suspects.pop(0))
            running[alone] = task
        elif not suspects and alone not in running:
            for task in itertools.islice(waiting, max(3 * pool.slots() - len(running), 0)):
                running[pool.submit(_call, job, task)] = task
        if not running:
            return
        for future in wait(running, PATIENCE, FIRST_COMPLETED).done:
            task = running.pop(future)
            if not isinstance(future.exception(), pool.death):
                yield task, future.result()
            elif future is alone or pool.knows_the_culprit:
                yield task, _Died
            else:
                suspects.append(task)


@dataclass(frozen=True)
class Runner:
    """How to run a study; `bayescorr.studies` describes the options."""

    workers: int | None = None
    client: Any = None
    checkpoint: str | os.PathLike[str] | None = None
    progress: bool | None = None

    def _results(
        self, job: Callable[..., Any], tasks: list[Task], is_only_task: bool
    ) -> Generator[tuple[Task, Any], None, None]:
        if self.workers is not None and self.workers < 1:
            raise ValueError(f"workers must be at least 1, not {self.workers!r}.")
        workers = self.workers or available_cores()
        if not tasks or (self.client is None and (workers == 1 or is_only_task)):
            yield from ((task, job(*task)) for task in tasks)
            return
        pool = LocalPool(min(workers, len(tasks))) if self.client is None else DaskPool(self.client)
        with closing(pool):
            yield from _on_pool(pool, cloudpickle.dumps(job), tasks)

    def run(
        self,
        job: Callable[..., Any],
        tasks: Sequence[Task],
        as_result: Callable[[dict[str, Any]], Any] = dict,
        label: str = "Fitting",
    ) -> list[Any]:
        """``job(*task)`` for each task, in order. For a checkpoint they must be plain JSON data.

        A task that kills its worker fails as an `attempt` does, in the form ``as_result`` gives.
        """
        done = Checkpoint(self.checkpoint, job)
        left = [task for task in tasks if json.dumps(task) not in done.results]
        if done.defaults:
            warnings.warn(
                f"{self.checkpoint} was begun under the default priors of version {done.defaults}, "
                "so this study keeps them. Name a new checkpoint for today's.",
                stacklevel=3,
            )
            job = partial(_as_first_begun, done.defaults, job)
        results = self._results(job, left, len(tasks) == 1)
        try:
            for task, result in with_progress(results, label, self.progress, len(left)):
                if result is _Died:
                    error = f"The worker died on {task}, as after a crash or for want of memory."
                    warnings.warn(f"{error} It counts as a failure.", stacklevel=3)
                    result = as_result({"error": error, "converged": False})
                done.add(json.dumps(task), result)
        finally:
            results.close()
        return [done.results[json.dumps(task)] for task in tasks]
