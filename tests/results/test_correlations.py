import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtri

import bayescorr as bc
from bayescorr.results.correlations import correlation_matrix
from bayescorr.simulation.panels import true_point
from tests import panels


def test_default_correlations_are_equation_4():
    result = bc.mle(panels.counts(), bc.Model(loading="free"))
    pds, loading = result.params["pd"].values, result.params["loading"].values
    np.testing.assert_allclose(result.asset_correlation(), np.outer(loading, loading))
    for i, j in ((0, 0), (0, 2)):
        r = loading[i] * loading[j]
        joint = stats.multivariate_normal(cov=[[1, r], [r, 1]]).cdf(ndtri(pds[[i, j]]))
        expected = (joint - pds[i] * pds[j]) / np.sqrt(np.prod(pds[[i, j]] * (1 - pds[[i, j]])))
        assert result.default_correlation()[i, j].item() == pytest.approx(expected, rel=1e-3)


def test_a_fit_keeps_its_draws(cerep_fit):
    matrix = cerep_fit.default_correlation()
    assert matrix.dims == ("chain", "draw", "grade", "other_grade")
    assert ((matrix > 0) & (matrix < cerep_fit.asset_correlation())).all()


@pytest.mark.parametrize(
    ("choices", "params"),
    [
        (
            {"factors": "nested", "distribution": "t", "covariates": ["gdp"]},
            {"rho_inter": 0.1, "nu": 7, "beta": 0.5},
        ),
        (
            {"factors": "correlated", "covariates": ["gdp"], "noise": True},
            {"factor_correlation": 0.4, "beta": [[0.6], [0], [-0.3]], "noise": 0.3},
        ),
        ({"factors": "independent", "distribution": "multivariate_t"}, {"nu": 7}),
        ({"factors": "independent", "distribution": "t"}, {"nu": 7}),
        ({"distribution": "skew_normal"}, {"skew": -4}),
    ],
)
def test_default_correlations_match_simulation(choices, params):
    point = true_point(
        bc.Model(**choices),
        params | {"pd": [0.05, 0.1, 0.2], "rho": [0.15, 0.3, 0.2]},
        like=panels.counts(),
    )
    rng = np.random.default_rng(0)
    rates = point.draw_rates(rng, point.draw_economy(rng, np.ones(400_000)))[0, :, 0, :, 0]
    spread = np.sqrt(rates.mean(axis=0) * (1 - rates.mean(axis=0)))
    values = point.design.dataset(
        {name: (point.dims[name], value[0]) for name, value in point.values.items()}
    )
    np.testing.assert_allclose(rates.mean(axis=0), [0.05, 0.1, 0.2], rtol=0.01)
    np.testing.assert_allclose(
        correlation_matrix(point.design, values, "default"),
        np.cov(rates.T) / np.outer(spread, spread),
        atol=2e-3,
    )
