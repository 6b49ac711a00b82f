import shutil

import pytest

import bayescorr as bc
from benchmarks.validation.books import Bank
from examples.bank.simulate import write_files

SMALL = Bank(2000, 9, 3, 2, median_pd=0.02, swing=0.5, explained=0.7, macro_years=8)
EARLIER = """
[data]
file = "obligors.parquet"
[search]
max_candidates = 1
[lifetime]
file = false
"""
LATER = """
previous = "../2023/pack"
title = "<i>Ours</i>"
author = "=cmd()"
[data]
file = "obligors.parquet"
[macro]
file = "macro.csv"
candidates = { "GDP growth" = "-" }
scenarios = "scenarios.csv"
weights = { Baseline = 0.7, Adverse = 0.3 }
[search]
max_candidates = 1
[scale]
add_ons = { A = 0.1 }
[portfolio]
asset_class = { Corporate = "corporate", Retail = "other_retail" }
lgd = 0.3
"""


@pytest.fixture(scope="session")
def bank(tmp_path_factory):
    """A folder with two years' raw files and jobs, and the first year's pack."""
    folder = tmp_path_factory.mktemp("bank")
    write_files(folder, SMALL)
    (folder / "2023" / "job.toml").write_text(EARLIER)
    (folder / "2024" / "job.toml").write_text(LATER)
    with pytest.warns(bc.DataWarning, match="Only the latest"):
        bc.run(folder / "2023" / "job.toml", progress=False)
    return folder


@pytest.fixture
def own_bank(bank, tmp_path):
    return shutil.copytree(bank, tmp_path / "bank")
