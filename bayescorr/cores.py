"""How many cores this process may use, and work shared among them."""

import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import TypeVar

import loky

Item = TypeVar("Item")
Result = TypeVar("Result")

PATIENCE = 0.2
"""In seconds. On Windows, Ctrl-C cannot end a wait that has no time limit."""


def available_cores() -> int:
    """The threads that one fit may use; a study's workers set ``BAYESCORR_THREADS`` to one."""
    limit = os.environ.get("BAYESCORR_THREADS", "")
    return max(int(limit), 1) if limit.isdigit() else loky.cpu_count()


def waited_for(future: Future[Result]) -> Result:
    while not future.done():
        wait([future], PATIENCE)
    return future.result()


def on_every_core(work: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
    """The results in order, of work that mostly releases the GIL."""
    if len(items) < 2:
        yield from map(work, items)
        return
    pool = ThreadPoolExecutor(available_cores())
    try:
        futures = deque(pool.submit(work, item) for item in items)
        while futures:
            yield waited_for(futures.popleft())
    finally:
        pool.shutdown(cancel_futures=True)
