"""Write a synthetic bank's raw files for 2023 and 2024, beside the jobs that read them.

From the top of the repository: ``python -m examples.bank.simulate``.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.validation.books import DRIVERS, LAST_YEAR, Bank

BANK = Bank(
    size=20_000,
    years=11,
    grades=20,
    segments=2,
    swing=0.45,
    persistence=0.4,
    absorbed=0.3,
    correlation=0.9,
    explained=0.7,
    macro_years=20,
)
SEGMENTS = {"S01": "Corporate", "S02": "Retail"}
SERIES = {"gdp": "GDP growth", "unemployment": "Unemployment rate"}
_LGDS = {"Corporate": 0.4, "Retail": 0.55}
_STRESS = {"Baseline": [0, 0, 0], "Adverse": [2, 1.5, 0.5]}
"""In each coming year, by how many standard deviations the drivers are worse than usual."""


def _scenarios():
    rows = [
        {"scenario": name, "year": LAST_YEAR + ahead, "Inflation": 2.0}
        | {SERIES[driver]: mean + stress * step for driver, (mean, step) in DRIVERS.items()}
        for name, path in _STRESS.items()
        for ahead, stress in enumerate(path, start=1)
    ]
    return pd.DataFrame(rows).round(2)


def write_files(folder, bank=BANK):
    rng = np.random.default_rng(1)
    book = bank.simulate(rng)
    obligors = book.obligors.assign(segment=book.obligors["segment"].map(SEGMENTS))
    extract = book.extract()
    extract["segment"] = extract["segment"].map(SEGMENTS)
    for year in (LAST_YEAR - 1, LAST_YEAR):
        (folder / str(year)).mkdir(parents=True, exist_ok=True)
        known = obligors[obligors["date"] <= f"{year}-01-01"]  # whose 12 months have passed
        known.to_parquet(folder / str(year) / "obligors.parquet", index=False)
        today = f"{year + 1}-01-01"
        so_far = extract[extract["reporting_date"] <= today]
        so_far.to_csv(folder / str(year) / "extract.csv", index=False)
        loans = so_far[so_far["reporting_date"] == today].drop(columns="default_date")
        loans = loans.assign(lgd=loans["segment"].map(_LGDS))
        loans.to_csv(folder / str(year) / "loans.csv", index=False)
    macro = book.macro.rename(columns=SERIES)
    idle = bank.idle_series(rng, len(macro) // 4, 1)
    macro["Inflation"] = 2 + idle.repeat(4).astype(float)  # which drives nothing
    macro.round(2).to_csv(folder / str(LAST_YEAR) / "macro.csv", index_label="quarter")
    _scenarios().to_csv(folder / str(LAST_YEAR) / "scenarios.csv", index=False)


if __name__ == "__main__":
    write_files(Path(__file__).parent)
