"""Independent draws from a model's prior.

They come from SciPy's samplers and not from the log density, so simulation-based calibration
checks the one against the other.
"""

from collections.abc import Sequence

import numpy as np

from bayescorr.errors import ModelError
from bayescorr.model.beliefs import Belief
from bayescorr.model.design import Design
from bayescorr.model.factors import lkj_eta
from bayescorr.model.prior import scipy_twin
from bayescorr.model.scope import Primitive, Scope

_BATCH, _MOST_BATCHES = 2000, 500


def _from_belief(belief: Belief, rng: np.random.Generator) -> np.ndarray:
    uniform = rng.uniform(size=(_BATCH, len(belief.low)))
    if belief.prior is None:
        return uniform
    twin, (low, high) = scipy_twin(belief.prior.name, belief.arguments), belief.stated_range
    return belief.form.inverse(twin.ppf(twin.cdf(low) + uniform * (twin.cdf(high) - twin.cdf(low))))


def _unconstrained(design: Design, primitive: Primitive, rng: np.random.Generator) -> np.ndarray:
    if primitive.belief is not None:
        return _from_belief(primitive.belief, rng)
    if primitive.name == "deviation":
        return rng.standard_normal((_BATCH, *primitive.tensor.type.shape))
    columns = np.tril_indices(design.n_factors, -1)[1]
    shape = lkj_eta(design.model) + (design.n_factors - 2 - columns) / 2
    return np.arctanh(2 * rng.beta(shape, shape, (_BATCH, len(columns))) - 1)


def _increasing(rungs: np.ndarray, exchangeable: bool) -> np.ndarray:
    """Sort along the last axis where that keeps the prior; say which rows are in order."""
    if exchangeable:
        rungs.sort(axis=-1)
    return np.asarray((np.diff(rungs) > 0).all(axis=-1))


def _redraw_rows(draws: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Buckets are independent, so each keeps its own valid draws."""
    kept = int(valid.sum(axis=0).min())
    return np.stack([draws[valid[:, i], i][:kept] for i in range(draws.shape[1])], axis=1)


def _constrained(scope: Scope, design: Design, draws: list[np.ndarray]) -> list[np.ndarray]:
    """The draws that respect the orderings and bounds which link primitives."""
    names, model = [primitive.name for primitive in scope.primitives], design.model

    def at(*wanted: str) -> list[int]:
        return [i for i, name in enumerate(names) if name in wanted]

    if rungs := at("threshold", "pd", "cut") if model.likelihood == "multinomial" else []:
        cuts = np.stack([draws[i] for i in rungs], axis=-1)
        cuts[..., 1:].sort(axis=-1)
        for i, values in zip(
            rungs, np.moveaxis(_redraw_rows(cuts, _increasing(cuts, False)), -1, 0), strict=True
        ):
            draws[i] = values
    for i in at("threshold", "pd") if model.thresholds == "ordered" else []:
        arguments = scope.beliefs[names[i]].arguments.values()
        grid = draws[i].reshape(-1, *design.buckets)
        same = all((np.ptp(a.reshape(design.buckets), axis=1) == 0).all() for a in arguments)
        kept = _redraw_rows(grid, _increasing(grid, same))
        draws[i] = kept.reshape(len(kept), draws[i].shape[1])
    draws = [values[: min(map(len, draws))] for values in draws]
    valid = np.ones(len(draws[0]), dtype=bool)
    if model.factors == "nested":
        fixed = scope.belief("rho", design.by_dims).fixed
        least = np.min(
            [draws[i].min(axis=1) for i in at("rho", "loading")] or [np.ones(len(valid))], axis=0
        )
        least = np.minimum(least, np.nan_to_num(fixed, nan=1.0).min())[:, None]
        for i in at("rho_inter"):
            draws[i] = draws[i] if "rho_inter" in model.priors else draws[i] * least
        inter = draws[at("rho_inter")[0]] if at("rho_inter") else model.fixed["rho_inter"]
        valid &= (inter <= least)[:, 0]
    for i in at("beta"):
        beta = draws[i].reshape(len(valid), -1, len(model.covariates))
        valid &= ((beta @ design.covariate_correlation * beta).sum(axis=-1) < 1).all(axis=-1)
    return [values[valid] for values in draws]


def draw_primitives(
    scope: Scope, design: Design, count: int, rng: np.random.Generator
) -> np.ndarray:
    """``count`` rows, each holding all of the scope's primitives in order."""
    primitives: Sequence[Primitive] = scope.primitives
    if not primitives:
        return np.zeros((count, 0))
    batches: list[np.ndarray] = []
    for _ in range(_MOST_BATCHES):
        drawn = [_unconstrained(design, primitive, rng) for primitive in primitives]
        batches.append(np.hstack(_constrained(scope, design, drawn)))
        if sum(map(len, batches)) >= count:
            return np.concatenate(batches)[:count]
    raise ModelError(
        "These priors give almost no mass to the model's constraints, such as its ordering."
    )
