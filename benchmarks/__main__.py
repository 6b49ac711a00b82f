"""python -m benchmarks [PART ...]: print the tables of ``docs/performance.md``."""

import argparse
import os
import platform
from importlib.metadata import version

from benchmarks import decisions, sampling, scaling, waiting
from benchmarks.workloads import WORKLOADS

PARTS = {
    "processes": waiting.processes,
    "mle": waiting.likelihood,
    "loo": waiting.cross_validation,
    "workers": waiting.workers,
    "gradients": scaling.gradients,
    "refits": scaling.refits,
    "memory": scaling.sector_memory,
    "histories": scaling.histories,
    "decisions": decisions.run,
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument(
    "parts", nargs="*", help=f"of {', '.join([*WORKLOADS, *PARTS])}; by default all"
)
parser.add_argument("--plain", action="store_true", help="leave out the hand-tuned peers")
parser.add_argument("--limit", type=float, default=600, help="seconds allowed to each PyMC peer")
parser.add_argument("--no-numpyro", nargs="*", default=[], help="workloads on which to skip it")
arguments = parser.parse_args()
parts = arguments.parts or [*WORKLOADS, *PARTS]
if unknown := set(parts) - {*WORKLOADS, *PARTS}:
    parser.error(f"there is no part {unknown.pop()}")

print(f"Python {platform.python_version()}, PyMC {version('pymc')}, {os.cpu_count()} cores")
sampling.run(
    [p for p in parts if p in WORKLOADS], not arguments.plain, arguments.limit, arguments.no_numpyro
)
for part in parts:
    if part in PARTS:
        PARTS[part]()
