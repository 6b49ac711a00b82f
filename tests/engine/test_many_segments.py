"""The coordinates that keep many segments cheap must leave the posterior as it is."""

from collections import OrderedDict

import numpy as np
import pytest

import bayescorr as bc
from bayescorr.engine import problem
from bayescorr.engine.geometry import factor_series, multilevel
from bayescorr.spec.design import settle
from tests import panels

NESTED = bc.Model(factors="nested", dynamics="ar1")
CASES = {
    "nested": (NESTED, factor_series, "_MOST_NESTED_AT_ONCE", "global_unit"),
    "by grade": (NESTED.replace(by="grade"), multilevel, "_MOST_WHITENED", "segment_unit"),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_the_linear_coordinates_give_the_dense_ones_posterior(case, monkeypatch):
    model, module, limit, variable = CASES[case]
    frame = panels.counts(8, segments=("x", "y", "z")).to_frame()
    panel = bc.read(frame[(frame["period"] != 2004) & (frame["grade"] != "A")])
    dense = bc.fit(panel, model, seed=1)
    monkeypatch.setattr(module, limit, 2)
    monkeypatch.setattr(problem, "_built", OrderedDict())
    linear = bc.fit(panel, model, seed=2)
    assert variable in bc.build(panel, model).named_vars
    panels.assert_same_posterior(dense, linear, list(dense.idata["posterior"]))


def test_a_gradient_of_nested_factors_grows_no_faster_than_their_number():
    def memory(segments):
        params = {"pd": np.full((segments, 2), 0.02), "rho": 0.12, "rho_inter": 0.07, "phi": 0.5}
        panel = bc.simulate(NESTED, params, periods=8, obligors=200, seed=1)
        found = problem.Problem.of(settle(panel, NESTED), "latent")
        return len(found.lower(found.routines.laplace).memory())

    assert memory(128) < 4.4 * memory(32)
