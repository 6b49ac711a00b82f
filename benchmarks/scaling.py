"""How time and memory grow: with the panel, over many refits, and with a rating history."""

import gc
import re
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
import pyarrow.csv

import bayescorr as bc
from bayescorr.engine.problem import Problem
from bayescorr.engine.tape import interpreter
from bayescorr.engine.whitening import whitened
from bayescorr.spec.design import settle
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


def _obligor_files(folder, rows):
    rng, months = np.random.default_rng(1), pd.date_range("2015-01-31", periods=100, freq="ME")
    grade = rng.integers(0, 18, rows)
    table = pd.DataFrame(
        {
            "obligor_id": np.tile(10**7 + rng.permutation(rows // 100), 100),
            "date": months.strftime("%Y-%m-%d").repeat(rows // 100),
            "grade": pd.Index([f"R{i + 1}" for i in range(18)])[grade],
            "default_12m": (rng.random(rows) < np.geomspace(3e-4, 0.2, 18)[grade]) * 1,
        }
    )
    table.to_parquet(folder / "flags.parquet")
    pyarrow.csv.write_csv(pyarrow.Table.from_pandas(table), folder / "flags.csv")
    in_default = rng.random(rows) < 0.002
    table = table.drop(columns="default_12m").assign(
        exposure=rng.lognormal(10, 1, rows).round(2),
        in_default=in_default * 1,
        default_date=table["date"].where(in_default),
    )
    pyarrow.csv.write_csv(pyarrow.Table.from_pandas(table), folder / "dates.csv")


def _read_obligors(file, reader, arguments):
    bc.read(obligors=[9], defaults=[1])  # the imports
    ours = best_of(2, partial(getattr(bc, reader), file, **arguments))
    peak = int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) >> 10
    plain = best_of(2, partial(pd.read_csv if file.suffix == ".csv" else pd.read_parquet, file))
    return [file.name, f"`bc.{reader}`", f"{ours:.2f}", f"{plain:.2f}", f"{ours / plain:.2f}", peak]


def obligors(rows=10**7):
    def apart(*call):
        with loky.ProcessPoolExecutor(1) as fresh:
            return fresh.submit(*call).result()

    dated, moves = {"default_date": "default_date"}, {"kind": "migrations"}
    readings = [
        ("flags.csv", "read", {}),
        ("flags.parquet", "read", {}),
        ("dates.csv", "read", dated),
        ("dates.csv", "cohorts", dated | moves),
    ]
    with tempfile.TemporaryDirectory() as folder:
        apart(_obligor_files, Path(folder), rows)
        found = [apart(_read_obligors, Path(folder, name), *rest) for name, *rest in readings]
    header = ["File", "Reader", "Seconds", "pandas, s", "Ratio", "Peak memory, MB"]
    show(f"{rows:,} synthetic obligor rows", header, found)


def windows():
    months = [f"{2010 + m // 12}-{m % 12 + 1:02d}" for m in range(120)]
    params, rows = {"pd": np.geomspace(0.0005, 0.2, 15), "rho": 0.12}, []
    monthly = bc.simulate(None, params, periods=months, obligors=1000, horizon=12, seed=1)
    for dynamics in ("iid", "ar1"):
        annual, every = (
            best_of(3, partial(bc.fit, panel, bc.Model(dynamics=dynamics), seed=1))
            for panel in (monthly.sel(period=slice(None, None, 12)), monthly)
        )
        rows.append([dynamics, f"{annual:.2f}", f"{every:.2f}", f"{every / annual:.1f}"])
    show("Ten years on 15 grades", ["Dynamics", "Annual, s", "Monthly windows, s", "Ratio"], rows)
