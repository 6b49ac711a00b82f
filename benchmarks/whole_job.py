"""The whole job in plain fits, and whole fits at a bank's size."""

import tempfile
import time
from functools import partial
from pathlib import Path

import loky
import numpy as np

import bayescorr as bc
from benchmarks.tables import show
from benchmarks.waiting import best_of
from benchmarks.workloads import bank, cerep, migrations

RIVALS = [{}, {"dynamics": "ar1"}, {"loading": "linear"}, {"distribution": "t"}]


def _median(action, count=5):
    """Over seeds, after one run that builds the graphs."""
    return np.median([best_of(1, partial(action, seed=seed)) for seed in range(count + 1)][1:])


def _in_turn(make, use, count=9):
    """The median seconds of making and of using, seed by seed, so that a drift touches both."""
    seconds = []
    for seed in range(count + 1):
        start, made, middle = time.perf_counter(), make(seed=seed), time.perf_counter()
        use(made)
        seconds.append([middle - start, time.perf_counter() - middle])
    return np.median(seconds[1:], axis=0)


def job():
    panel, moves = cerep()[0], migrations()[0]
    plain, rows = _median(partial(bc.fit, panel), 9), []

    def row(label, seconds, unit, unit_seconds):
        rows.append(
            [label, f"{seconds:.2f}", unit, f"{unit_seconds:.2f}", f"{seconds / unit_seconds:.2f}"]
        )

    with_densities = _median(lambda seed: bc.fit(panel, seed=seed).idata, 9)
    row("CEREP `fit` and its log-likelihood", with_densities, "The fit", plain)
    row("`search` on CEREP", _median(partial(bc.search, panel), 3), "A plain fit", plain)

    def four(seed):
        return [bc.fit(panel, bc.Model(**choices), seed=seed) for choices in RIVALS]

    fitting, comparing = _in_turn(four, bc.compare)
    row("`compare` of four CEREP fits", comparing, "The fits", fitting)
    with tempfile.TemporaryDirectory() as folder:
        write = partial(bc.report, path=Path(folder, "report.html"))
        fitting, writing = _in_turn(partial(bc.fit, moves), write)
    row("`report` on CEREP migrations", writing, "The fit", fitting)
    show("The whole job, warm", ["Work", "Seconds", "Against", "Its seconds", "Ratio"], rows)


def _peak():
    """Of this process's memory, in kB (Linux)."""
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])


def _alone(segments, periods, choices):
    panel, model = bank(segments, periods, **choices)
    bc.fit(cerep()[0], seed=1)
    before, start = _peak(), time.perf_counter()
    fit = bc.fit(panel, model, seed=1)
    seconds, peak = time.perf_counter() - start, _peak()
    retried = any("discarded" in note for note in fit.diagnostics.notes)
    return seconds, peak / 1024, (peak - before) / 1024, retried, fit.diagnostics.ok


def size():
    rows = []
    for segments, periods, choices in (
        (3, 20, {}),
        (10, 20, {}),
        (30, 20, {}),
        (100, 20, {}),
        (30, 60, {}),
        (10, 20, {"factors": "nested", "thresholds": "pooled"}),
    ):
        with loky.ProcessPoolExecutor(1) as pool:
            seconds, peak, added, retried, ok = pool.submit(
                _alone, segments, periods, choices
            ).result()
        label = f"{20 * segments:,} x {periods}" + (", nested and pooled" if choices else "")
        outcome = ("converged" if ok else "NOT CONVERGED") + (", after a retry" if retried else "")
        rows.append([label, f"{seconds:.1f}", f"{peak:,.0f}", f"{added:,.0f}", outcome])
    header = ["Buckets x periods", "Seconds", "Peak MB", "Of which the fit's", "Outcome"]
    show("A whole `fit` with its graph, on 20 grades, each in a fresh process", header, rows)
