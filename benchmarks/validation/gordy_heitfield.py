"""Gordy and Heitfield (2002): Tables 2 and 4, and the posterior on their design."""

from pathlib import Path

import pandas as pd

import bayescorr as bc
from bayescorr.studies import MLE, Moments, Posterior, Scenario, monte_carlo
from benchmarks.tables import show

PAPER = pd.read_csv(Path(__file__).with_name("gordy_heitfield.csv"), dtype={"table": str})
LOADINGS = (0.15, 0.3, 0.45, 0.6)
ESTIMATORS = {
    "MM": Moments("gordy"),
    "MLE1": MLE("gordy_heitfield_mle1"),
    "MLE2": MLE("gordy_heitfield_mle2"),
    "MLE3": MLE("gordy_heitfield_mle3"),
}


def scenarios(cells):
    pds = {"A": 0.0015, "B": 0.01, "C": 0.05}
    return {
        f"{periods}, {loading}": Scenario(
            None, {"pd": pds, "loading": loading}, periods, [400, 250, 100]
        )
        for periods, loading in cells
    }


def _classical(options):
    cells = PAPER[["periods", "true_loading"]].drop_duplicates().itertuples(index=False)
    return monte_carlo(scenarios(cells), ESTIMATORS, **options("gordy-heitfield")).summary()


def _name(grade):
    return "loading" if grade == "all" else f"loading[{grade}]"


def reproduce(options):
    ours, rows = _classical(options), []
    for (table, periods, loading, estimator), part in PAPER.groupby(
        ["table", "periods", "true_loading", "estimator"], sort=False
    ):
        found = [
            ours.loc[f"{periods}, {loading}", estimator, _name(grade)] for grade in part["grade"]
        ]
        rows.append(
            [
                table,
                periods,
                loading,
                estimator,
                " ".join(f"{value:.3f}" for value in part["mean"]),
                " ".join(f"{row['mean']:.3f}" for row in found),
                f"{max(row['mean_se'] for row in found):.3f}",
                " ".join(f"{value:.3f}" for value in part["rmse"]),
                " ".join(f"{row['rmse']:.3f}" for row in found),
                int(max(row["failed"] for row in found)),
            ]
        )
    header = ["Table", "T", "Loading", "Estimator", "Mean, paper", "Mean, here", "s.e."]
    show(
        "Loadings of grades A, B and C", [*header, "RMSE, paper", "RMSE, here", "No estimate"], rows
    )


def posterior(options):
    cells = scenarios((20, loading) for loading in LOADINGS)
    estimators = {"constant": Posterior(), "pooled": Posterior(bc.Model(loading="pooled"))}
    ours = monte_carlo(cells, estimators, **options("gordy-heitfield-posterior")).summary()
    classical, paper = _classical(options), PAPER[PAPER["table"] != "2"]
    paper = paper.set_index(["true_loading", "estimator", "grade"])["rmse"]
    for model, rival, grade in (("constant", "MLE3", "all"), ("pooled", "MLE2", "A")):
        rows = []
        for loading, cell in zip(LOADINGS, cells, strict=True):
            row = ours.loc[cell, model, _name(grade)]
            pds = [ours.loc[(cell, model, f"pd[{g}]"), "coverage"] for g in "ABC"]
            rows.append(
                [
                    loading,
                    f"{row['failed']:.0f}, {row['unconverged']:.0f}",
                    f"{row['coverage']:.1%} ({row['coverage_se']:.1%})",
                    " ".join(f"{value:.1%}" for value in pds),
                    f"{row['rmse']:.4f} ({row['rmse_se']:.4f})",
                    f"{classical.loc[(cell, rival, _name(grade)), 'rmse']:.4f}",
                    f"{paper[loading, rival, grade]:.4f}",
                ]
            )
        header = ["Loading", "Failed, unconverged", "Coverage (s.e.)", "Coverage of the PDs"]
        header += ["RMSE (s.e.)", f"{rival}, same panels", f"{rival}, paper"]
        show(f"Posterior of {_name(grade)}, {model} loading", header, rows)
