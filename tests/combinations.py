"""The combinations of choices that the tests walk, and the panels that they are tried on."""

import itertools

import numpy as np

import bayescorr as bc
from bayescorr.engine.geometry.graph import integration_for
from bayescorr.engine.problem import Problem
from bayescorr.spec.design import settle
from bayescorr.spec.model import CHOICES
from tests import panels

PANELS = {
    "counts": lambda: panels.counts(5, segments=("x", "y")),
    "sectors": lambda: panels.sectors(5),
    "rates": lambda: panels.rates(5),
    "censored": lambda: panels.rates(5, censor_at=0.01),
    "migrations": lambda: panels.migrations(5),
}
AXES = {
    name: CHOICES[name] for name in ("factors", "loading", "thresholds", "dynamics", "distribution")
}
AXES |= {"noise": (None, True), "covariates": ((), ("gdp",)), "integration": ("latent", "marginal")}
AXES |= {"breaks": (None, (2004,))}


def walk():
    """Each pair of changes from the default, on one of the panels in turn."""
    changes = [(name, value) for name, values in AXES.items() for value in values[1:]]
    pairs = (pair for pair in itertools.combinations(changes, 2) if pair[0][0] != pair[1][0])
    yield from zip(itertools.cycle(PANELS), map(dict, pairs), strict=False)


def at_random(count):
    rng = np.random.default_rng(count)
    for _ in range(count):
        choices = {name: values[rng.integers(len(values))] for name, values in AXES.items()}
        yield str(rng.choice(list(PANELS))), choices


def problem_of(panel, choices):
    """The engine's problem under an arbitrary whitening, which saves looking for the mode."""
    design = settle(panel, bc.Model(**{"integration": "latent"} | choices))
    problem = Problem.of(design, integration_for(design))
    size = problem.routines.size
    modal = {name: problem.data[name] + 0.2 for name in problem.routines.scope.modal}
    return problem.with_data(
        centre=problem.start, mixing=0.1 * np.eye(size), skewness=np.full(size, 0.2), **modal
    )
