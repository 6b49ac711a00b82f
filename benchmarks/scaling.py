"""How time and memory grow: with the panel, over many refits, and with a rating history."""

import gc
import subprocess
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import loky
import numpy as np
import pandas as pd
import psutil

import bayescorr as bc
from bayescorr.execution import interpreter
from bayescorr.inference.problem import Problem
from bayescorr.inference.whitening import whitened
from bayescorr.model.design import settle
from benchmarks.tables import show
from benchmarks.waiting import best_of
from benchmarks.workloads import retail


def _gradient(integration, **size):
    """A function that takes 100 gradients, and the bytes that one needs."""
    design = settle(*retail(**{"periods": 30, "grades": 6, "obligors": 1000} | size))
    problem = whitened(Problem.of(design, integration))
    tape = problem.lower(problem.routines.posterior)
    points = np.random.default_rng(0).normal(size=(100, tape.program[interpreter.INPUTS]))
    return partial(tape, points), 8 * tape.program[interpreter.MEMORY] + tape.program.nbytes


def gradients():
    rows, sizes = [], ({}, {"periods": 300}, {"grades": 60}, {"obligors": 10**6})
    for integration in ("latent", "marginal"):
        actions, memory = zip(*(_gradient(integration, **size) for size in sizes), strict=True)
        # In turns, so that a slow spell of the machine falls on all of them.
        time = np.min([[best_of(1, action) for action in actions] for _ in range(40)], axis=0)
        ratios = [f"{time[i] / time[0]:.1f}, {memory[i] / memory[0]:.1f}" for i in (1, 2, 3)]
        rows.append([integration, f"{1e4 * time[0]:.1f}", *ratios])
    header = ["Form", "30 x 6 x 1,000, µs", "10 x periods", "10 x buckets", "1,000 x obligors"]
    show("One gradient: ratios of time, memory", header, rows)


def _resident_memory(count):
    warnings.simplefilter("ignore", bc.ConvergenceWarning)  # the fits are short on purpose
    rng, sizes = np.random.default_rng(1), {}
    for number in range(count + 1):
        panel = bc.read(obligors=300, defaults=rng.binomial(300, 0.05 * rng.lognormal(0, 0.4, 10)))
        bc.fit(panel, seed=number, chains=2, draws=600)
        if number % (count // 5) == 0:
            gc.collect()
            sizes[number] = psutil.Process().memory_info().rss >> 20
    return sizes


def refits():
    with loky.ProcessPoolExecutor(1) as fresh:  # memory freed by other parts would hide a leak
        sizes = fresh.submit(_resident_memory, 500).result()
    show("Resident memory in MB, by refits so far", sizes, [sizes.values()])


def peak_memory(statement):
    """Of a fresh process, in MB (Linux)."""
    report = (
        "print([line.split()[1] for line in open('/proc/self/status') if "
        "line.startswith('VmHWM')][0])"
    )
    return (
        int(
            subprocess.check_output(
                [sys.executable, "-c", f"import bayescorr as bc; {statement}; {report}"]
            ).split()[-1]
        )
        >> 10
    )


def sector_memory():
    statement = (
        "from benchmarks.workloads import sectors; assert bc.fit(*sectors(), seed=1).diagnostics.ok"
    )
    show("13 sectors by 7 grades, converged", ["Peak memory, MB"], [[peak_memory(statement)]])


def histories():
    rows, rng = [], np.random.default_rng(1)
    ratings = np.array(
        ["AAA", "AA+", "AA", "A", "A-", "BBB+", "BBB", "BB", "BB-", "B", "CCC", "D", "WR"]
    )
    days = np.arange("1995-01-01", "2025-01-01", dtype="datetime64[D]").astype(str)
    for count in (500_000, 5_000_000):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "history.csv")
            obligors = np.char.add("ID", rng.integers(count // 10, size=count).astype(str))
            pd.DataFrame(
                {
                    "obligor": obligors,
                    "date": rng.choice(days, count),
                    "rating": rng.choice(ratings, count),
                }
            ).to_csv(path, index=False)
            own = best_of(2, lambda p=path: bc.cohorts(p, kind="migrations"))
            theirs = best_of(2, lambda p=path: pd.read_csv(p, parse_dates=["date"]))
            memory = peak_memory(f"bc.cohorts({str(path)!r}, kind='migrations')")
        rows.append([f"{count:,}", f"{own:.2f}", f"{theirs:.2f}", f"{own / theirs:.2f}", memory])
    show(
        "A synthetic rating history in random order",
        ["Rows", "`bc.cohorts`, s", "`read_csv`, s", "Ratio", "Peak memory, MB"],
        rows,
    )
