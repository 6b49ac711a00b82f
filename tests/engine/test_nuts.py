"""The sampler alone, on densities whose answers are known."""

import threading

import numpy as np
import pytensor.tensor as pt
import pytest
from arviz_stats.base import array_stats
from scipy import stats

import bayescorr as bc
from bayescorr.engine import Settings, own_sampler
from bayescorr.engine.own_sampler import Chain, run_on_tape, tuning_windows
from bayescorr.numerics.nuts import COUNT
from tests.tapes import tape_of


def assert_standard_uniform(values):
    """Over ``[chain, draw, coordinate]``: five quantiles each, within 4.5 standard errors."""
    for level in (0.01, 0.1, 0.5, 0.9, 0.99):
        below = 1.0 * (values < level)
        effective = array_stats.ess(below, chain_axis=0, draw_axis=1, method="mean")
        assert effective.min() > below[..., 0].size / 100
        error = np.sqrt(level * (1 - level) / effective)
        assert np.abs((below.mean(axis=(0, 1)) - level) / error).max() < 4.5


SCALES = np.geomspace(0.01, 100, 9)
COVARIANCE = 0.9 ** np.abs(np.subtract.outer(np.arange(6), np.arange(6)))
KNOWN = {
    "one normal": (lambda x: -x * x / 2, 1, stats.norm.cdf),
    "uneven normals": (lambda x: -((x / SCALES) ** 2) / 2, 9, stats.norm(0, SCALES).cdf),
    "correlated": (lambda x: -x * pt.dot(np.linalg.inv(COVARIANCE), x) / 2, 6, stats.norm.cdf),
    "skewed": (lambda x: 2 * x - pt.exp(x), 3, stats.loggamma(2).cdf),
    "heavy tails": (lambda x: -3 * pt.log1p(x * x / 5), 2, stats.t(5).cdf),
    "a wall": (lambda x: 2 * pt.log(x) - x, 1, stats.gamma(3).cdf),
}


@pytest.mark.parametrize("target_accept", [0.6, 0.9])
@pytest.mark.parametrize("case", KNOWN)
def test_draws_follow_a_known_law(case, target_accept):
    log_density, size, cdf = KNOWN[case]
    settings = Settings(25_000, 500, 4, target_accept)
    assert_standard_uniform(cdf(run_on_tape(tape_of(log_density, size), settings, 1)[0]))


def test_the_statistics_describe_the_draws():
    tape = tape_of(*KNOWN["uneven normals"][:2])
    positions, found = run_on_tape(tape, Settings(2000, 300, 2, 0.8), 1)
    np.testing.assert_allclose(found["lp"], tape(positions)["value"])
    assert float((found["energy"] + found["lp"]).mean()) == pytest.approx(9 / 2, abs=0.15)
    assert (2 ** found["tree_depth"] - 1 <= found["n_steps"]).all()
    assert (found["n_steps"] < 2 ** (found["tree_depth"] + 1)).all()
    assert found["n_steps"].mean() < 8  # thousands, had the scales not been learned
    assert not found["diverging"].any()
    assert not found["reached_max_treedepth"].any()
    assert found["acceptance_rate"].mean() == pytest.approx(0.8, abs=0.07)
    careful = run_on_tape(tape, Settings(10, 300, 2, 0.99), 1)[1]
    assert careful["step_size"].max() < found["step_size"].min() / 1.5


def test_a_funnel_diverges_and_a_plain_exhausts_the_tree():
    def funnel(x):
        return -(x[0] ** 2) / 18 - 2 * x[0] - (x[1:] ** 2).sum() * pt.exp(-x[0]) / 2

    settings = Settings(2000, 300, 4, 0.8)
    assert run_on_tape(tape_of(funnel, 5), settings, 1)[1]["diverging"].any()
    found = run_on_tape(tape_of(lambda x: -((x / 1e6) ** 2), 2), Settings(50, 1, 1, 0.8), 1)[1]
    assert found["reached_max_treedepth"].any()
    assert found["n_steps"].max() == 1023


def test_the_draws_do_not_depend_on_the_cores(monkeypatch):
    tape, runs = tape_of(*KNOWN["skewed"][:2]), []
    for cores in (1, 3):
        monkeypatch.setattr(own_sampler, "available_cores", lambda cores=cores: cores)
        runs.append(run_on_tape(tape, Settings(300, 50, 3, 0.8), 7)[0])
    np.testing.assert_array_equal(*runs)
    assert len(np.unique(runs[0][:, -1, 0])) == 3


@pytest.mark.parametrize("tune", [1, 2, 19, 300, 2000, 9001])
def test_the_windows_add_up(tune):
    lengths, rescales = zip(*tuning_windows(tune), strict=True)
    assert sum(lengths) == tune
    assert max(lengths) <= 500
    assert not rescales[-1]


def test_a_density_that_is_nowhere_finite_is_refused():
    with pytest.raises(bc.ModelError, match="no probability"):
        run_on_tape(tape_of(lambda x: pt.log(x - 5), 1), Settings(10, 10, 1, 0.8), 1)


def test_ctrl_c_stops_the_other_chains(monkeypatch):
    running, chains, tune = threading.Event(), [], Chain.tune

    def interrupted(chain, count):
        if chain._rng.bit_generator.seed_seq.spawn_key == (0,):
            running.wait()
            raise KeyboardInterrupt
        chains.append(chain)
        running.set()
        tune(chain, count)

    monkeypatch.setattr(Chain, "tune", interrupted)
    monkeypatch.setattr(own_sampler, "available_cores", lambda: 2)
    with pytest.raises(KeyboardInterrupt):
        run_on_tape(tape_of(*KNOWN["correlated"][:2]), Settings(10, 10**6, 2, 0.999), 1)
    assert chains[0]._tuning[COUNT] < 10**6 / 2
