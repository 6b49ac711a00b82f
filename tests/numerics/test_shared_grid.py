import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import gammaln, ndtr

from bayescorr.numerics import densities
from bayescorr.numerics.mixture import one_factor
from bayescorr.numerics.shared_grid import unchanging_factor
from tests import oracles

LAWS = [(densities.NORMAL, 0.0), (densities.STUDENT, 3.5), (densities.SKEW_NORMAL, -4.0)]


def history(seed, states, rho, law, shape, most=1e7, periods=9, buckets=3):
    """Periods of very different sizes, one of them empty and one without a default."""
    rng = np.random.default_rng(seed)
    cuts = rng.uniform(-4, -1, (buckets, 1)) + rng.uniform(0.1, 1.5, (buckets, states - 1)).cumsum(
        1
    )
    slope = np.sqrt(rho / (1 - rho)) * rng.uniform(0.7, 1, buckets)
    below = ndtr(cuts - slope[:, None] * rng.normal(0, 1.5, (periods, 1, 1)))
    obligors = np.exp(rng.uniform(0, np.log(most), (periods, 1))).astype(int)
    counts = rng.multinomial(obligors, np.diff(below, prepend=0, append=1)).astype(float)
    counts[0], counts[1, :, 0] = 0, 0
    mean, sd = rng.normal(size=periods), rng.uniform(0.05, 1, periods)
    if law != densities.NORMAL:
        mean, sd = 0 * mean, sd**0
    return [x[None] for x in (cuts, slope, np.array(shape), mean, sd, counts.transpose(1, 2, 0))]


@given(
    st.integers(0, 10**6), st.sampled_from([2, 3, 6]), st.floats(1e-4, 0.9), st.sampled_from(LAWS)
)
def test_periods_get_what_their_own_grids_give(seed, states, rho, law):
    inputs = history(seed, states, rho, *law)
    cuts, slope, shape, mean, sd, counts = (x[0] for x in inputs)
    alone = one_factor(
        cuts.T - slope * mean[:, None, None],
        slope * sd[:, None],
        shape + 0 * sd,
        counts.T,
        np.zeros((len(sd), len(slope))),
        [law[0]],
        np.zeros((len(sd), 0)),
    )[0]
    total, *_, by_period = unchanging_factor(*inputs, [law[0], 0])
    np.testing.assert_allclose(by_period[0], alone, rtol=1e-12, atol=1e-5, equal_nan=False)
    assert total[0] == pytest.approx(by_period.sum())


@pytest.mark.parametrize("rho", [0.01, 0.3, 0.9])
def test_periods_match_brute_force(rho):
    inputs = history(1, 2, rho, *LAWS[0])
    cuts, slope, _, mean, sd, counts = (x[0] for x in inputs)
    for t, value in enumerate(unchanging_factor(*inputs, [densities.NORMAL, 0])[-1][0]):
        defaults, obligors = counts[:, 0, t], counts[..., t].sum(axis=1)
        expected = oracles.log_integral(
            lambda x, t=t, d=defaults, n=obligors: (
                oracles.log_binomial(d, n, cuts[:, 0] - slope * x[:, None])
                + stats.norm.logpdf(x, mean[t], sd[t])
            )
        )
        ways = gammaln(obligors + 1).sum() - gammaln(counts[..., t] + 1).sum()
        assert value + ways == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("states", [2, 4])
@pytest.mark.parametrize(("law", "shape"), LAWS)
def test_the_gradient_matches_differences(states, law, shape):
    inputs = history(2, states, 0.2, law, shape, most=3000)
    gradients = unchanging_factor(*inputs, [law, 1])[1:]
    for i in range(5 if law == densities.NORMAL else 3):

        def value(changed, i=i):
            return unchanging_factor(*inputs[:i], changed, *inputs[i + 1 :], [law, 0])[0][0]

        expected = oracles.differences(value, inputs[i])
        np.testing.assert_allclose(gradients[i], expected, rtol=1e-5, atol=1e-3)


@pytest.mark.parametrize("index", range(5))
@pytest.mark.parametrize("broken", [np.nan, np.inf])
def test_a_parameter_that_is_not_finite_gives_no_number(index, broken):
    law = LAWS[index == 2]
    inputs = history(3, 2, 0.2, *law)
    inputs[index] = inputs[index] + broken
    assert not np.isfinite(unchanging_factor(*inputs, [law[0], 1])[0][0])
