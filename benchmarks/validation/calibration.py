"""Simulation-based calibration of each factor structure, likelihood, dynamics and distribution."""

import numpy as np
import pandas as pd

import bayescorr as bc
from benchmarks.tables import show

PERIODS = 12
# The hierarchy is the default one, but narrower at its top. Under the defaults themselves most
# synthetic panels have no default or nothing else.
LEVEL, SLOPE = bc.Prior("Normal", mu=-2, sigma=0.4), bc.Prior("Normal", mu=0.3, sigma=0.2)
LOADING = bc.Prior("Beta", alpha=4, beta=7)


def _priors(kind, choices):
    priors = {"threshold_mean": LEVEL} | ({} if kind == "segments" else {"threshold_slope": SLOPE})
    if choices.get("thresholds") == "ordered":
        priors = {"worst_threshold": bc.Prior("Normal", mu=-1.2, sigma=0.3)}
        priors["step_coefficient"] = bc.Prior("Normal", mu=-0.7, sigma=0.3)
    if kind == "migrations":
        priors["step_coefficient"] = bc.Prior("Normal", mu=0.5, sigma=0.3)
    is_one = choices.get("loading", "constant") == "constant" and choices.get("factors") != "nested"
    return priors | {"loading" if is_one else "loading_level": LOADING}


def _like(kind):
    three = {"pd": [0.01, 0.02, 0.05], "rho": 0.1}
    if kind == "migrations":
        moves = {"A": {"A": 0.9, "B": 0.08, "D": 0.02}, "B": {"A": 0.1, "B": 0.8, "D": 0.1}}
        return bc.simulate(
            None, {"migration": moves, "rho": 0.1}, periods=PERIODS, obligors=200, seed=0
        )
    if kind == "scale":
        six = {"pd": np.geomspace(0.005, 0.08, 6), "rho": 0.1}
        return bc.simulate(None, six, periods=PERIODS, obligors=200, seed=0)
    if kind == "rates":
        return bc.simulate(None, three | {"noise": 0.2}, periods=PERIODS, seed=0)
    macro = pd.DataFrame(
        {"gdp": np.random.default_rng(0).normal(size=PERIODS)}, range(1, PERIODS + 1)
    )
    if kind == "crossed":
        return bc.simulate(
            None,
            three,
            periods=PERIODS,
            obligors=150,
            segments=["x", "y", "z"],
            grades=["A", "B", "C"],
            seed=0,
        )
    segments = ["x", "y", "z"] if kind == "segments" else None
    return bc.simulate(
        None, three, periods=PERIODS, obligors=300, segments=segments, covariates=macro, seed=0
    )


CASES = {
    "single, ordered, linear": ("counts", {"thresholds": "ordered", "loading": "linear"}),
    "segments by grades, free loadings": ("crossed", {"loading": "free"}),
    "segments by grades, ordered": ("crossed", {"thresholds": "ordered"}),
    "break and trend": ("counts", {"breaks": [8], "trend": True}),
    "independent, pooled twice": (
        "segments",
        {"factors": "independent", "loading": "pooled", "thresholds": "pooled"},
    ),
    "nested": ("segments", {"factors": "nested"}),
    "correlated, AR(1)": ("segments", {"factors": "correlated", "dynamics": "ar1"}),
    "AR(1), covariate": ("counts", {"dynamics": "ar1", "covariates": ["gdp"]}),
    "t": ("counts", {"distribution": "t"}),
    "multivariate t": ("counts", {"distribution": "multivariate_t"}),
    "skew-normal": ("counts", {"distribution": "skew_normal"}),
    "counts with noise": ("counts", {"noise": True}),
    "rates with noise, censored": ("rates", {"censor_at": 0.005}),
    "rates, correlated, censored": ("rates", {"factors": "correlated", "censor_at": 0.005}),
    "migrations": ("migrations", {}),
    "six grades, heavy tails": ("scale", {}),
}


def run(options):
    rows = []
    for number, (name, (kind, choices)) in enumerate(CASES.items()):
        table = bc.studies.calibrate(
            _like(kind),
            bc.Model(priors=_priors(kind, choices), **choices),
            **options(f"calibration-{number}"),
        )
        p_values = table["p_value"]
        smallest = f"{p_values.min():.3f} ({p_values.idxmin()})"
        rows.append(
            [name, len(table), smallest, f"{p_values['log-likelihood']:.3f}", table.verdict]
        )
    show(
        "Uniformity of ranks",
        ["Model", "Quantities", "Smallest p", "p of log-likelihood", "Verdict"],
        rows,
    )
