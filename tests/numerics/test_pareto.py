import numpy as np
import pytest
from arviz_stats.base import array_stats
from hypothesis import given
from hypothesis import strategies as st

from bayescorr.numerics.pareto import smoothed


@given(st.integers(0, 999), st.sampled_from([60, 400, 3000]), st.floats(0.05, 1), st.floats(0.1, 9))
def test_it_agrees_with_arviz(seed, draws, efficiency, spread):
    log_weights = np.random.default_rng(seed).normal(0, spread, (3, draws))
    theirs = array_stats.psislw(-log_weights, r_eff=efficiency)
    for ours, expected in zip(smoothed(log_weights, efficiency), theirs, strict=True):
        np.testing.assert_allclose(ours, expected, atol=1e-8)


@pytest.mark.parametrize("k", [0.2, 0.5, 1.0])
def test_it_finds_the_shape_of_a_pareto_tail(k):
    log_weights = k * np.random.default_rng(0).exponential(size=(50, 20_000))
    assert smoothed(log_weights, 1.0)[1].mean() == pytest.approx(k, abs=0.03)


@pytest.mark.parametrize("row", [np.zeros(500), np.arange(20.0), np.r_[np.zeros(499), 2000]])
def test_weights_without_a_tail_stay_and_are_not_trusted(row):
    log_weights, k = smoothed(row[None], 1.0)
    np.testing.assert_allclose(np.diff(log_weights[0]), np.diff(row))
    assert k[0] == np.inf
