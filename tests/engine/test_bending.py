import numpy as np
import pytensor.tensor as pt
import pytest
from scipy import stats

from bayescorr.engine import Density, Settings, Target


def test_a_curved_funnel_is_sampled_to_the_end_of_its_neck():
    position = pt.tensor(shape=(6,))
    log_spread, rest = position[0], position[1:]
    units = (rest - 0.3 * log_spread**2) * pt.exp(-log_spread)
    log_density = -(log_spread**2) / 4 - (units**2).sum() / 2 - 5 * log_spread
    density = Density(position, log_density, np.zeros(6), {}, scalars=[0])
    target = Target.of(density).whitened(np.random.default_rng(0), chains=4)
    draws, statistics = target.sample(Settings(1000, 300, 4, 0.9), seed=1)
    assert not statistics["diverging"].any()
    spreads = draws[..., 0].ravel()
    assert stats.kstest(spreads[::4], stats.norm(0, np.sqrt(2)).cdf).pvalue > 0.001
    standard = (draws[..., 1].ravel() - 0.3 * spreads**2) * np.exp(-spreads)
    assert standard[spreads < -2].std() == pytest.approx(1, abs=0.15)
