import json

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtri

import bayescorr as bc
from tests import oracles, panels

REFERENCE = json.loads((oracles.FILES / "single_factor.json").read_text())


@pytest.mark.parametrize("loading", ["constant", "linear", "quadratic", "free"])
@pytest.mark.parametrize("name", REFERENCE)
def test_the_maximum_matches_the_reference(name, loading, cerep, licensed):
    panel = (
        cerep.sel(grade=REFERENCE[name]["grades"]) if "cerep" in name else bc.read(licensed(name))
    )
    result, expected = bc.mle(panel, bc.Model(loading=loading)), REFERENCE[name]["mle"][loading]
    assert result.loglik == pytest.approx(expected["loglik"], abs=1e-3)
    np.testing.assert_allclose(result.params["pd"], expected["pd"], rtol=2e-3)
    np.testing.assert_allclose(
        np.broadcast_to(result.params["rho"], len(panel.grades)), expected["rho"], atol=3e-4
    )


def test_miu_and_ozdemirs_joint_estimates():
    params = bc.mle(bc.datasets.load("miu_ozdemir"), "miu_ozdemir_joint").params.sel(
        segment=["internal", "external"]
    )
    np.testing.assert_allclose(params["rho"], [0.1657, 0.0732], atol=5e-5)
    assert params["factor_correlation"][0].sel(other_segment="external").item() == pytest.approx(
        0.5534, abs=5e-5
    )
    assert params["pd"][0].item() == pytest.approx(0.00765, abs=5e-6)


def test_errors_and_profile_match_the_closed_form_for_rates():
    panel = bc.simulate(None, {"pd": 0.02, "rho": 0.2}, periods=15, seed=3)
    variance, result = ndtri(panel.to_frame()["default_rate"]).var(ddof=0), bc.mle(panel)
    assert result.params["rho"].item() == pytest.approx(variance / (1 + variance), rel=1e-4)
    assert result.stderr["rho"].item() == pytest.approx(
        variance * np.sqrt(2 / 15) / (1 + variance) ** 2, rel=1e-3
    )
    ends = result.profile("rho", interval=0.9).loc["rho", ["lower", "upper"]].to_numpy()
    ratio = variance * (1 - ends) / ends
    np.testing.assert_allclose(15 * (ratio - 1 - np.log(ratio)), stats.chi2.ppf(0.9, 1), rtol=1e-3)


def test_a_grade_without_defaults_is_on_the_boundary(cerep):
    panel = cerep.sel(grade=["AAA", "BB", "B"], period=slice(2000, 2011))
    result = bc.mle(panel)
    assert (result.params["pd"][0].item(), result.boundary) == (0, ("pd[AAA]", "threshold[AAA]"))
    _, lower, upper = result.profile("pd").loc["pd[AAA]"]
    assert lower == 0
    assert 2 * (
        result.loglik - bc.mle(panel, bc.Model(fixed={"pd": {"AAA": upper}})).loglik
    ) == pytest.approx(3.841, abs=0.01)
    free = bc.mle(panel, bc.Model(loading="free"))
    assert "rho[AAA]" in free.unidentified
    assert np.isnan(free.params["rho"][0])
    assert "not identified" in repr(free)
    assert free.lr_test(result).df == 1


@pytest.mark.parametrize(
    ("obligors", "bad", "periods"), [(20, 2, 6), (20, 1, 6), (5, 2, 4), (200, 2, 8), (2, 1, 3)]
)
def test_when_all_or_none_default_the_pd_is_the_share_of_bad_periods(obligors, bad, periods):
    result = bc.mle(panels.table([obligors] * periods, obligors * (np.arange(periods) < bad)))
    assert (result.params["rho"].item(), "rho" in result.boundary) == (1, True)
    assert result.params["pd"].item() == pytest.approx(bad / periods, rel=0.05)


def test_other_boundaries_are_labelled():
    out_of_order = bc.mle(
        panels.table([[200, 200]] * 4, [[9, 2], [3, 1], [20, 9], [5, 5]]),
        bc.Model(thresholds="ordered"),
    )
    np.testing.assert_allclose(*out_of_order.params["pd"], rtol=1e-4)
    assert any("constraint" in name for name in out_of_order.boundary)
    flat = bc.mle(panels.table([500] * 8, [5] * 8))
    assert (
        flat.profile("rho").loc["rho", "lower"]
        == 0
        < flat.profile("rho").loc["rho", "upper"]
        < 0.05
    )
    with pytest.raises(bc.ModelError, match="no maximum"):
        bc.mle(bc.read(default_rate=[0.02] * 6))


def test_likelihood_ratio_tests(cerep):
    constant, linear, basel = (
        bc.mle(cerep, bc.Model(loading=name)) for name in ("constant", "linear", "basel")
    )
    test = constant.lr_test(linear)
    assert (test.statistic, test.df) == (pytest.approx(2 * (416.0772 - 398.8346), abs=2e-3), 1)
    assert test.p_value == pytest.approx(stats.chi2.sf(test.statistic, 1))
    with pytest.raises(bc.ModelError, match="not nested"):
        basel.lr_test(linear)
    with pytest.raises(bc.ModelError, match="same panel"):
        constant.lr_test(bc.mle(panels.counts()))


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"loading": "pooled"}, "Pooling is a prior"),
        ({"factors": "correlated"}, "bayescorr.fit does not"),
    ],
)
def test_models_without_a_likelihood_to_maximise(choices, message):
    with pytest.raises(bc.ModelError, match=message):
        bc.mle(panels.counts(), bc.Model(**choices))
