"""Miu and Ozdemir (2007): Tables 2, 3, 5, 6 and 7, and the posterior on the design of Table 7."""

from itertools import product

import bayescorr as bc
from bayescorr.studies import LongRunPD, Posterior, Scenario, monte_carlo
from benchmarks.tables import show

RHO, PHI = 0.25, 0.1
CASES = [(10, 0.005), (10, 0.02), (25, 0.005), (25, 0.02)]
CELLS = [(n, *case) for n, case in product((50, 100, 500), CASES)]

# In percent. One entry for each of CASES, or of CELLS.
TABLE_2 = {  # mean/standard deviation
    "average": "0.510/0.370 2.033/1.075 0.503/0.226 2.012/0.663",
    "mode": "0.771/0.475 2.528/1.152 0.628/0.252 2.142/0.670",
    "gls": "0.566/0.292 2.178/0.923 0.527/0.171 2.074/0.559",
    "gls_iid": "0.567/0.293 2.179/0.926 0.527/0.171 2.074/0.559",
}
TABLE_3 = {  # two-tailed/one-tailed error
    "average": "27.7/27.5 22.2/21.5 19.4/19.2 14.8/14.1",
    "mode": "17.6/12.4 11.4/10.2 11.8/8.9 10.4/9.2",
    "gls": "5.2/2.5 5.2/2.5 5.4/2.8 5.4/2.8",
    "gls_iid": "7.7/3.7 7.7/3.7 7.6/3.9 7.6/3.9",
}
TABLE_6 = {  # mean
    "average": "0.497 1.967 0.527 1.987 0.502 2.005 0.513 2.005 0.499 1.998 0.504 1.998",
    "mode": "0.745 2.474 0.666 2.146 0.756 2.521 0.652 2.164 0.755 2.520 0.643 2.158",
    "gls": "0.428 2.103 0.350 1.973 0.479 2.160 0.411 2.023 0.541 2.167 0.493 2.031",
    "gls_iid": "0.417 2.073 0.345 1.960 0.469 2.135 0.407 2.013 0.534 2.158 0.490 2.026",
    "finite": "0.534 2.074 0.538 2.024 0.553 2.129 0.527 2.051 0.548 2.159 0.521 2.052",
    "finite_iid": "0.534 2.073 0.538 2.023 0.553 2.127 0.526 2.049 0.548 2.163 0.521 2.050",
}
TABLE_7 = {  # two-tailed error
    "wald": "23.0 33.6 15.2 30.9 35.9 45.0 32.4 48.5 59.6 72.0 58.7 70.1",
    "agresti_coull": "7.4 25.4 12.0 30.6 17.8 44.7 23.6 47.5 59.1 71.0 56.2 70.1",
    "clopper_pearson": "7.4 23.0 9.6 28.5 15.2 42.8 21.8 46.0 58.4 70.5 58.1 69.9",
    "bootstrap": "19.4 20.1 14.6 13.4 18.4 20.3 15.4 14.9 26.2 22.5 18.6 16.3",
    "gls": "56.2 23.7 51.3 21.6 37.7 15.0 38.1 15.0 15.4 7.8 16.1 7.5",
    "gls_iid": "58.6 26.3 54.6 26.0 38.6 19.3 41.7 18.9 19.4 11.7 20.0 10.4",
    "finite": "18.9 14.1 9.5 8.2 18.0 12.0 7.7 9.9 13.0 13.1 9.5 11.2",
    "finite_iid": "18.9 13.9 9.5 8.3 18.0 12.0 7.8 10.2 13.6 13.0 10.1 12.1",
}
TABLE_5 = {
    ("internal", "joint"): "0.765 (0.406, 1.378)",
    ("internal", "separate"): "0.841 (0.395, 1.682)",
    ("external", "joint"): "4.585 (3.699, 5.633)",
    ("external", "separate"): "4.585 (3.635, 5.724)",
}


def cell_name(obligors, periods, pd):
    return f"{obligors or 'infinite'}, {periods}, {100 * pd:g}%"


def scenarios(cells):
    model = bc.Model(dynamics="ar1")
    return {
        cell_name(n, periods, pd): Scenario(model, {"pd": pd, "rho": RHO, "phi": PHI}, periods, n)
        for n, periods, pd in cells
    }


def _beside(title, paper, ours, cells, text):
    rows = [
        [
            cell,
            *(
                f"{values.split()[i]}; {text(ours.loc[cell, method, 'pd'])}"
                for method, values in paper.items()
            ),
        ]
        for i, cell in enumerate(cells)
    ]
    show(f"{title}: paper; here", ["Obligors, T, PD", *paper], rows)


def _table_5():
    panel, rho = bc.datasets.load("miu_ozdemir"), {"internal": 0.166, "external": 0.073}
    tables = [
        100 * bc.classical.joint_long_run_pd(panel, rho, 0.553, published=p) for p in (True, False)
    ]
    rows = [
        [*key, paper, *("{:.3f} ({:.3f}, {:.3f})".format(*table.loc[key]) for table in tables)]
        for key, paper in TABLE_5.items()
    ]
    show(
        "Table 5, PD in percent",
        ["Series", "Estimate", "Paper", "Here, as published", "Here, corrected"],
        rows,
    )


def reproduce(options):
    def study(name, cells, methods):
        estimators = {method: LongRunPD(method, RHO, PHI) for method in methods}
        return monte_carlo(cells, estimators, **options(name)).summary()

    cells = scenarios((None, *case) for case in CASES)
    ours = study("miu-ozdemir-rates", cells, TABLE_2)
    _beside(
        "Table 2, mean/sd in percent (s.e. of the mean)",
        TABLE_2,
        ours,
        cells,
        lambda r: f"{100 * r['mean']:.3f}/{100 * r['sd']:.3f} ({100 * r['mean_se']:.3f})",
    )
    _beside(
        "Table 3, two-tailed/one-tailed error in percent",
        TABLE_3,
        ours,
        cells,
        lambda r: f"{100 - 100 * r['coverage']:.1f}/{100 * r['too_low']:.1f}",
    )
    _table_5()
    cells = scenarios(CELLS)
    ours = study("miu-ozdemir-counts", cells, TABLE_6 | TABLE_7)
    _beside(
        "Table 6, mean in percent (s.e.)",
        TABLE_6,
        ours,
        cells,
        lambda r: f"{100 * r['mean']:.3f} ({100 * r['mean_se']:.3f})",
    )
    _beside(
        "Table 7, two-tailed error in percent",
        TABLE_7,
        ours,
        cells,
        lambda r: f"{100 - 100 * r['coverage']:.1f}",
    )


def _errors(row):
    return (
        f"{100 - 100 * row['coverage']:.1f} ({100 * row['coverage_se']:.1f})",
        f"{100 * row['too_low']:.1f}",
        f"{row['failed']:.0f}, {row['unconverged']:.0f}",
    )


def _posterior(options, name, models):
    cells, estimators = scenarios(CELLS), {label: Posterior(m) for label, m in models.items()}
    ours = monte_carlo(cells, estimators, **options(f"miu-ozdemir-{name}")).summary()
    rows = [
        [cell, paper, *(text for label in models for text in _errors(ours.loc[cell, label, "pd"]))]
        for cell, paper in zip(cells, TABLE_7["finite"].split(), strict=True)
    ]
    header = ["Obligors, T, PD", "Paper's exact likelihood"]
    for label in models:
        header += [f"{label} (s.e.)", "Too low", "Failed, unconverged"]
    show(f"Two-tailed error in percent, rho and phi {name}", header, rows)


def posterior_known(options):
    model = bc.Model(dynamics="ar1", fixed={"rho": RHO, "phi": PHI})
    _posterior(options, "known", {"Default prior": model})


def posterior_unknown(options):
    _posterior(options, "unknown", {"Default priors": bc.Model(dynamics="ar1")})
