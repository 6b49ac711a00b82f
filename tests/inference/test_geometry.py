"""The shortcuts for large panels, against the long way."""

import numpy as np
import pytest

import bayescorr as bc
from bayescorr.geometry import graph
from bayescorr.inference.optimise import curvature_at
from bayescorr.inference.problem import Problem, Routines
from bayescorr.inference.whitening import whitened
from bayescorr.model.design import settle
from tests import panels
from tests.combinations import problem_of


@pytest.mark.parametrize("choices", panels.LINKS, ids=str)
def test_many_segments_effects_are_near_the_standard_normal(choices):
    design = settle(panels.many_segments(), bc.Model(**choices))
    problem = whitened(Problem.of(design, "latent"))
    tape = problem.lower(problem.routines.posterior)

    def objective(points):
        value, *gradients = (part.reshape(len(points), -1) for part in tape(points).values())
        return value, np.hstack(gradients)

    size = problem.routines.size
    curvatures = np.linalg.eigvalsh(curvature_at(objective, np.zeros(tape.n_inputs))[size:, size:])
    assert 0.6 < curvatures.min() < curvatures.max() < 1.6
    assert ("segment_unit" in problem.routines.scope.pymc.named_vars) == ("by" not in choices)


@pytest.mark.parametrize(
    ("make", "choices"),
    [
        (panels.counts, {"dynamics": "ar1", "covariates": ["gdp"]}),
        (panels.counts, {"distribution": "skew_normal", "integration": "marginal"}),
        (panels.counts, {"covariates": ["gdp"], "loading": "free", "integration": "marginal"}),
        (panels.sectors, {"factors": "independent", "dynamics": "ar1"}),
        (panels.sectors_by_grade, {"factors": "independent", "by": "grade", "distribution": "t"}),
        (panels.migrations, {"integration": "marginal"}),
    ],
)
def test_a_shared_grid_gives_what_each_periods_own_does(make, choices, monkeypatch):
    shared = problem_of(make(), choices)
    assert "steady_factor" in str(shared.routines.densities._nodes)
    monkeypatch.setattr(graph, "shares_grid", lambda *_: False)
    routines = Routines(graph.build_graph(shared.design, shared.integration))
    own, rng = (
        Problem(shared.design, shared.integration, routines, shared.data),
        np.random.default_rng(0),
    )
    for name in ("densities", "posterior"):
        tapes = [problem.lower(getattr(problem.routines, name)) for problem in (shared, own)]
        points = rng.uniform(size=(5, tapes[0].n_inputs))
        for ours, theirs in zip(*(tape(points).values() for tape in tapes), strict=True):
            np.testing.assert_allclose(ours, theirs, atol=1e-5, equal_nan=False)
