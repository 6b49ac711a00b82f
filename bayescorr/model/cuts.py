"""The cut points of migrations (Kalkbrener and Onwunta 2009, eq. 27).

Each bucket has an increasing row of probits, from that of default up to that of the best state.
"""

import numpy as np
import pytensor.tensor as pt
from scipy.special import ndtri

from bayescorr.distributions.ops import Tensor
from bayescorr.errors import ModelError
from bayescorr.model import thresholds
from bayescorr.model.builder import Builder
from bayescorr.spec.design import Design
from bayescorr.spec.values import by_label

_NEVER = 8.2
"""The probit that stands for a probability of zero in a fixed migration matrix (1e-16)."""


def _fixed(model: Builder) -> Tensor:
    design = model.design
    axes = {dim: design.coords[dim] for dim in (*design.bucket_dims, "to_grade")}
    matrix = by_label(design.model.fixed["migration"], axes, "migration")
    if not np.allclose(matrix.sum(axis=-1), 1, atol=1e-6):
        raise ModelError("A fixed migration matrix needs every row in full, each summing to one.")
    model.use("fixed", "migration")
    worse = matrix.reshape(*design.buckets, -1)[..., ::-1].cumsum(axis=-1)
    return pt.as_tensor(ndtri(worse[..., :-1] / worse[..., -1:]).clip(-_NEVER, _NEVER))


def step_terms(design: Design) -> tuple[np.ndarray, float]:
    """What predicts the log width of an end state, over ``[grade, state, term]``; and an offset."""
    states = design.coords["to_grade"]
    start = np.array([states.index(grade) for grade in design.coords["grade"]])[:, None]
    moved = np.array([states.index(state) for state in design.coords["step"]]) - start
    down, up, distance = moved > 0, moved < 0, np.log(np.maximum(np.abs(moved), 1))
    rank = thresholds.standard_ranks(len(start))[:, None]
    return np.stack(
        [moved == 0, down, down * distance, down * rank, up, up * distance], axis=-1
    ), -0.5


def has_steps(design: Design) -> bool:
    """Whether the cuts above default are left to the default prior."""
    return design.hierarchical and "cut" not in design.model.priors


def variable_name(design: Design) -> str:
    """Of the variable that holds every cut, where their priors are stated."""
    return "free_cut" if thresholds.are_pd_probits(design) else "cut"


def _from_steps(model: Builder, default: Tensor) -> Tensor:
    """Each state's width is log-normal, about a regression on how far it is from the start."""
    design = model.design
    (terms, usual), count = step_terms(design), len(design.coords["step"])
    coefficient = model.parameter("step_coefficient", ("step_term",))
    mean = (terms * coefficient).sum(axis=-1) + usual
    spread, says = model.parameter("step_spread"), "a regression on the distance moved, step_spread"
    log_step = model.normal("log_step", mean, spread, (*design.bucket_dims, "step"), says)
    steps = pt.exp(log_step).reshape((int(np.prod(design.buckets)), count))
    climbed = pt.dot(steps, np.triu(np.ones((count, count))))
    return default + climbed.reshape((*design.buckets, count))


def cuts(model: Builder) -> Tensor:
    """Over ``[segment, grade, cut]``."""
    design, dims = model.design, model.design.bucket_dims
    if "migration" in design.model.fixed:
        return _fixed(model)
    if "step" not in design.coords:
        return model.on_grid(thresholds.free(model), dims)[..., None]
    for given in (model.given("threshold", dims), model.given("cut", (*dims, "step"))):
        if not given.unbounded:
            raise ModelError(
                f"Cut points are ordered, so the prior of {given.name} needs no bounds."
            )
    if has_steps(design):
        default = model.on_grid(thresholds.free(model), dims)[..., None]
        return pt.concatenate([default, _from_steps(model, default)], axis=2)
    default = model.on_grid(model.parameter("threshold", dims), dims)[..., None]
    shape = (*design.buckets, len(design.coords["step"]))
    inner = model.parameter("cut", (*dims, "step")).reshape(shape)
    every = pt.concatenate([default, inner], axis=2)
    model.keep(variable_name(design), every[..., ::-1], (*dims, "boundary"))
    model.restrict("order", every[..., 1:] - every[..., :-1])
    return every
