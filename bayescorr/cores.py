"""How many cores this process may use, and work shared among them."""

import math
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


@cache
def quota(root: Path = Path("/")) -> float:
    """A container's limit, in cores: the least of its control group's and those above it."""
    groups, mount, least = [Path()], root / "sys/fs/cgroup", math.inf
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                own = Path(path.lstrip("/"))
                groups += [own, *own.parents]
    for group in groups:
        first_version = [mount / "cpu" / group / f"cpu.cfs_{x}_us" for x in ("quota", "period")]
        for files in ([mount / group / "cpu.max"], first_version):
            with suppress(OSError, ValueError):  # no such file, or "max"
                allowed, period = map(int, " ".join(file.read_text() for file in files).split())
                least = min(least, allowed / period) if min(allowed, period) > 0 else least
    return least


def available_cores() -> int:
    """The threads that one fit may use; a study's workers set ``BAYESCORR_THREADS`` to one."""
    if (limit := os.environ.get("BAYESCORR_THREADS", "")).isdigit():
        return max(int(limit), 1)
    visible = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(visible or 1, quota()))


def on_every_core(work: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
    """The results in order, of work that mostly releases the GIL."""
    if len(items) < 2:
        yield from map(work, items)
        return
    with ThreadPoolExecutor(available_cores()) as pool:
        yield from pool.map(work, items)
