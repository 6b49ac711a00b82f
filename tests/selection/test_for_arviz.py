"""Whichever ArviZ is installed takes our results."""

import copy

import arviz as az
import arviz_stats
import matplotlib.pyplot as plt
import pymc as pm
import pytest

import bayescorr as bc
from tests import panels
from tests.generative.test_density import PYTHON


@pytest.fixture(scope="module")
def fits():
    panel = panels.counts(8)
    return {name: bc.fit(panel, bc.Model(loading=name), seed=1) for name in ("constant", "basel")}


def test_arviz_compares_and_plots_our_scores(fits):
    scores = {name: bc.loo(fit) for name, fit in fits.items()}
    assert list(az.compare(scores).index) == list(bc.compare(fits).index)
    first = scores["constant"]
    assert az.plot_khat(first) is not None
    plt.close("all")
    assert first.elpd == pytest.approx(float(first.elpd_i.sum()))
    assert first
    assert copy.deepcopy(first).refitted == first.refitted
    assert list(arviz_stats.compare(scores).index) == list(az.compare(scores).index)
    if az.__version__.startswith("0."):
        assert first.elpd_loo == first.elpd


def test_pymc_extends_our_draws(fits):
    fit = fits["basel"]
    idata, options = fit.idata, {"progressbar": False, "compile_kwargs": {"mode": PYTHON}}
    with bc.to_pymc(fit.panel, fit.model):
        extended = pm.sample_posterior_predictive(idata, extend_inferencedata=True, **options)
    assert extended is idata
    assert idata["posterior_predictive"]["defaults"].sizes["period"] == 8
