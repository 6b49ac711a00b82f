"""Whole models against closed forms, and against one another where they must agree."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr, ndtri

import bayescorr as bc
from tests import oracles, panels

FIXED = {"pd": panels.PDS, "rho": 0.15}


def loglik(panel, fixed=None, **choices):
    return bc.mle(panel, bc.Model(fixed=FIXED | (fixed or {}), **choices)).loglik


def test_limits_agree():
    panel, plain = panels.counts(), loglik(panels.counts())
    assert loglik(panel, {"phi": 0}, dynamics="ar1") == pytest.approx(plain, abs=1e-6)
    assert loglik(panel, {"nu": 1e6}, distribution="t") == pytest.approx(plain, abs=1e-3)
    assert loglik(panel, {"nu": 1e7}, distribution="multivariate_t") == pytest.approx(
        plain, abs=1e-3
    )
    assert loglik(panel, {"skew": 0}, distribution="skew_normal") == pytest.approx(plain, abs=1e-6)
    assert loglik(panel, {"noise": 1e-6}, noise=True) == pytest.approx(plain, abs=1e-5)
    assert loglik(panel, {"beta": 0}, covariates=["gdp"]) == pytest.approx(plain, abs=1e-6)
    assert loglik(panel, {"rho_inter": 0.15}, factors="nested") == pytest.approx(plain, abs=1e-5)
    assert loglik(panel, {"rho_inter": 0}, factors="nested") == pytest.approx(
        loglik(panel, factors="independent"), abs=1e-5
    )


def test_two_migration_states_are_the_binomial():
    panel = panels.counts().sel(grade="B")
    rows = (
        panel.to_frame()
        .assign(B=lambda t: t["obligors"] - t["defaults"])
        .rename(columns={"defaults": "D"})
    )
    moves = bc.read(rows.melt(["period", "grade"], ["B", "D"], "to_grade", "count"))
    assert bc.mle(moves).loglik == pytest.approx(bc.mle(panel).loglik, abs=1e-6)
    panels.assert_same_posterior(bc.fit(moves, seed=1), bc.fit(panel, seed=2), ["pd", "rho"])


def test_huge_cohorts_are_the_asymptotic_model():
    panel = bc.simulate(None, {"pd": 0.02, "rho": 0.15}, periods=20, obligors=10**8, seed=1)
    finite, infinite = bc.mle(panel), bc.mle(panel, bc.Model(likelihood="asymptotic"))
    assert finite.params["rho"].item() == pytest.approx(infinite.params["rho"].item(), rel=1e-4)
    assert finite.loglik + 20 * np.log(1e8) == pytest.approx(infinite.loglik, abs=1e-2)


def test_a_gap_is_a_gap_in_time():
    frame = panels.counts().to_frame()
    hole = frame["period"].isin([2004, 2005])
    emptied = frame.assign(obligors=frame["obligors"] * ~hole, defaults=frame["defaults"] * ~hole)
    quarters = frame[~hole].assign(
        period=lambda t: [f"{2000 + p // 4}Q{p % 4 + 1}" for p in t["period"] - 2001]
    )
    data = bc.read(emptied).to_xarray()
    expected = oracles.ar1(
        data["defaults"].values,
        data["obligors"].values,
        ndtri(list(panels.PDS.values())),
        np.sqrt(0.15),
        0.7,
    )
    for table in (frame[~hole], emptied, quarters):
        assert loglik(bc.read(table), {"phi": 0.7}, dynamics="ar1") == pytest.approx(
            expected, abs=1e-5
        )


def test_noisy_rates_are_multivariate_normal_with_cells_missing():
    panel = bc.read(panels.rates(6).to_frame().drop(index=[1, 9]))
    y = ndtri(panel.to_xarray()["default_rate"].values).ravel()
    rho, noise, seen = 0.15, np.array([0.1, 0.2, 0.3]), ~np.isnan(y)
    time = 0.6 ** np.abs(np.subtract.outer(range(6), range(6)))
    across = rho / (1 - rho) * (0.4 + 0.6 * np.eye(3))
    cov = np.kron(time, across) + np.diag(np.tile(noise**2, 6))
    mean = np.tile(ndtri(list(panels.PDS.values())) * np.sqrt(1 / (1 - rho) + noise**2), 6)
    expected = (
        stats.multivariate_normal(mean[seen], cov[np.ix_(seen, seen)]).logpdf(y[seen])
        - stats.norm.logpdf(y[seen]).sum()
    )
    fixed = {"noise": noise, "phi": 0.6, "factor_correlation": 0.4}
    assert loglik(panel, fixed, factors="correlated", dynamics="ar1", noise=True) == pytest.approx(
        expected, abs=1e-6
    )


@pytest.mark.parametrize(
    ("choices", "shape", "law"),
    [
        ({}, {}, stats.norm),
        ({"distribution": "t"}, {"nu": 5}, oracles.unit_t(5)),
        ({"distribution": "skew_normal"}, {"skew": -3}, oracles.unit_skew_normal(-3)),
    ],
)
def test_zeros_and_ones_are_censored(choices, shape, law):
    rates, threshold, loading = np.array([0.02, 0.0, 0.05, 1.0]), -1.5, 0.7
    fixed = {"threshold": threshold, "loading": loading} | shape
    bounds = np.array([0.02, 0.01, 0.05, 0.99])
    x = (threshold - np.sqrt(1 - loading**2) * ndtri(bounds)) / loading
    density = (
        law.logpdf(x) + np.log(np.sqrt(1 - loading**2) / loading) - stats.norm.logpdf(ndtri(bounds))
    )
    expected = density[0] + law.logsf(x[1]) + density[2] + law.logcdf(x[3])
    by_bound = bc.mle(bc.read(default_rate=rates), bc.Model(fixed=fixed, censor_at=0.01, **choices))
    by_cohort = bc.mle(
        bc.read(default_rate=rates, obligors=100),
        bc.Model(fixed=fixed, likelihood="asymptotic", **choices),
    )
    assert [by_bound.loglik, by_cohort.loglik] == pytest.approx([expected] * 2, abs=1e-5)
    assert "censored at censor_at (1.00%)" in by_bound.notes[0]
    assert "1/obligors" in by_cohort.notes[0]


def test_censored_nested_rates_match_demeys_formula():
    rates, rho, inter, threshold = (
        np.array([[0.01, 0.0, 0.03]]),
        np.array([0.1, 0.2, 0.15]),
        0.07,
        ndtri(0.02),
    )
    y = ndtri(np.maximum(rates[0], 0.005))

    def integrand(x):
        f = (threshold - np.sqrt(1 - rho) * y - np.sqrt(inter) * x[:, None]) / np.sqrt(rho - inter)
        density = (
            stats.norm.logpdf(f) + 0.5 * np.log((1 - rho) / (rho - inter)) - stats.norm.logpdf(y)
        )
        return np.where(rates > 0, density, stats.norm.logsf(f)).sum(axis=1) + stats.norm.logpdf(x)

    model = bc.Model(
        factors="nested", censor_at=0.005, fixed={"pd": 0.02, "rho": rho, "rho_inter": inter}
    )
    assert bc.mle(bc.read(rates), model).loglik == pytest.approx(
        oracles.log_integral(integrand), abs=1e-6
    )


SHAPES = {"normal": {}, "t": {"nu": 4.5}, "multivariate_t": {"nu": 6}, "skew_normal": {"skew": -4}}


@pytest.mark.parametrize("extra", [{}, {"noise": 0.4}, {"beta": 0.6}])
@pytest.mark.parametrize("distribution", SHAPES)
def test_the_mean_rate_of_a_long_simulation_is_pd(distribution, extra):
    model = bc.Model(distribution=distribution, covariates=["gdp"] if "beta" in extra else [])
    like = bc.simulate(None, {"pd": 0.1, "rho": 0.1}, periods=1500, seed=0)
    like = like.with_covariates(panels.macro(1500).set_axis(like.periods))
    params = {"pd": 0.03, "rho": 0.25} | SHAPES[distribution] | extra
    if "beta" in extra and distribution == "multivariate_t":
        with pytest.raises(bc.ModelError, match="not offered"):
            bc.simulate(model, params, like=like)
        return
    panel = (
        bc.simulate(model, params, like=like, seed=1)
        if "beta" in extra
        else bc.simulate(model, params, periods=200_000, seed=1)
    )
    rates = panel.to_xarray()["default_rate"].values
    assert rates.mean() == pytest.approx(0.03, abs=4 * rates.std() / np.sqrt(len(rates)))


def test_simulation_keeps_a_templates_shape_and_its_seed():
    like = bc.read(panels.counts().to_frame().drop(index=[0, 7]))
    first, again, other = (
        bc.simulate(None, bc.mle(like).params, like=like, seed=seed) for seed in (1, 1, 2)
    )
    assert first == again != other
    assert (
        first.to_frame().drop(columns="defaults").equals(like.to_frame().drop(columns="defaults"))
    )
    assert first.source == "synthetic data"
    with pytest.raises(bc.ModelError, match="needs a value for loading"):
        bc.simulate(None, {"pd": 0.01}, periods=3)


@pytest.mark.parametrize("loading", ["linear", "basel"])
def test_curves_follow_their_formulas(loading):
    result = bc.mle(panels.counts(30, segments=("x", "y")), bc.Model(loading=loading))
    pds, found = result.params["pd"].values.ravel(), result.params["loading"].values.ravel()
    np.testing.assert_allclose(result.loading_at(pds), found)
    if loading == "basel":
        weight = (1 - np.exp(-50 * pds)) / (1 - np.exp(-50))
        np.testing.assert_allclose(found**2, 0.24 - 0.12 * weight)
    else:
        assert abs(np.corrcoef(np.tan(np.pi / 2 * found), ndtri(pds))[0, 1]) == pytest.approx(1)
    assert (
        bc.simulate(result.model, result.params, like=result.panel, seed=1).dims
        == result.panel.dims
    )


def test_the_conditional_migration_matrix_is_equation_27():
    result = bc.mle(panels.migrations())
    cuts, rho = result.params["cut"].values, result.params["rho"].item()
    worse = np.pad(
        ndtr((cuts + 2 * np.sqrt(rho)) / np.sqrt(1 - rho)), ((0, 0), (1, 1)), constant_values=(1, 0)
    )
    np.testing.assert_allclose(result.migration_matrix(-2), -np.diff(worse))
    np.testing.assert_allclose(result.migration_matrix().sum("to_grade"), 1)
    np.testing.assert_allclose(result.migration_matrix().sel(to_grade="D"), result.params["pd"])
