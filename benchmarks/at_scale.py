"""The waits on a bank's data: the search, many segments, and the whole job."""

import re
import tempfile
import time
from datetime import datetime
from functools import partial
from pathlib import Path

import numpy as np

import bayescorr as bc
from benchmarks.tables import show
from benchmarks.validation.books import Bank
from benchmarks.waiting import best_of
from benchmarks.workloads import cerep
from examples.bank.simulate import write_files

EXAMPLES = Path(__file__).parents[1] / "examples"


def _book(segments, grades, seed):
    """Its segments have cycles of their own."""
    bank = Bank(60_000, 10, grades, segments, persistence=0.3, correlation=0.5)
    return bc.read(bank.simulate(np.random.default_rng(seed)).counts())


def search():
    from distributed import Client, LocalCluster

    bc.search(cerep()[0].sel(grade=["BB", "B"]), seed=1)  # loads the kernels
    rows, books = [], [_book(11, 10, 2), _book(10, 15, 3)]
    for panel in books:
        start, found = time.perf_counter(), bc.search(panel, seed=1)
        seconds, count = time.perf_counter() - start, len(found.table)
        one = best_of(2, partial(bc.fit, panel, found.best.model, seed=1))
        shape = f"{len(panel.segments)} x {len(panel.grades)}"
        rows.append([shape, count, f"{seconds:.0f}", f"{one:.1f}", f"{seconds / count / one:.2f}"])
    header = ["Segments x grades", "Candidates", "Seconds", "The chosen fit's", "Fits a candidate"]
    show("`search` on ten years", header, rows)

    with LocalCluster(2, 1, dashboard_address=None) as cluster, Client(cluster) as client:
        bc.search(cerep()[0].sel(grade=["BB", "B"]), seed=1, client=client)
        shared = best_of(1, partial(bc.search, books[-1], seed=1, client=client))
    row = [f"{seconds:.0f}", f"{shared:.0f}", f"{seconds / shared:.2f}"]
    show("The last one on a warm Dask cluster", ["Alone, s", "Two workers, s", "Gain"], [row])


def segments():
    rows = []
    for label, grades, choices in (
        ("Nested by segment", 2, {}),
        ("The same, with AR(1)", 2, {"dynamics": "ar1"}),
        ("Nested by grade", 4, {"by": "grade"}),
    ):
        model = bc.Model(factors="nested", **choices)
        few, many = (
            best_of(2, partial(bc.fit, _book(count, grades, 4), model, seed=1)) for count in (7, 70)
        )
        rows.append([label, grades, f"{few:.1f}", f"{many:.1f}", f"{many / few:.1f}"])
    show("A fit of ten years", ["Factors", "Grades", "7 segments, s", "70, s", "Ratio"], rows)


def pack():
    """The example bank's second year, by the times in its log."""
    with tempfile.TemporaryDirectory() as name:
        write_files(folder := Path(name))
        for year in ("2023", "2024"):
            job = folder / year / "job.toml"
            job.write_text((EXAMPLES / "bank" / year / "job.toml").read_text())
            log = (bc.run(job, progress=False) / "run.log").read_text()

    def at(words):
        return datetime.fromisoformat(re.search(f"(.*)  {words}", log)[1]).timestamp()

    whole, searching = at("The pack is") - at("Reading"), at("Saving") - at("Trying")
    moves = at("Working out") - at("Fitting the migrations")
    row = [f"{x:.0f}" for x in (whole, searching, moves)] + [f"{whole / searching - 1:.2f}"]
    header = ["Seconds", "The search's", "The migrations'", "All else over the search"]
    show("The example bank's job", header, [row])
