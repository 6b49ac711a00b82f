"""Draws of a user's parameters from their prior."""

import numpy as np
import xarray as xr

from bayescorr.compat import is_restricted, own_graphs, pm
from bayescorr.engine import Settings, Target, rewritten
from bayescorr.errors import ModelError
from bayescorr.own.densities import Densities
from bayescorr.own.labels import with_labels
from bayescorr.spec.design import SAMPLE_DIMS

_CHAINS, _TUNE, _TARGET_ACCEPT, _MOST_DIVERGING = 2, 500, 0.95, 0.01


def _forwards(densities: Densities, count: int, rng: np.random.Generator) -> xr.Dataset:
    roles = densities.roles
    with own_graphs(cxx=""):
        variables = rewritten(roles.parameters, densities.data)
        drawn = pm.draw(variables, count, random_seed=rng, mode="FAST_COMPILE") if variables else []
    arrays = {
        rv.name: ((*SAMPLE_DIMS, *roles.dims_of(rv)), values[None])
        for rv, values in zip(roles.parameters, drawn, strict=True)
    }
    numbered = {"chain": [0], "draw": np.arange(count)}
    return with_labels(arrays, roles.model, roles.design).assign_coords(numbered)


def _by_sampling(densities: Densities, count: int, rng: np.random.Generator) -> xr.Dataset:
    settings = Settings(count // _CHAINS, _TUNE, _CHAINS, _TARGET_ACCEPT)
    drawn, statistics = Target.of(densities.prior()).sample(settings, int(rng.integers(2**63)))
    if statistics["diverging"].mean() > _MOST_DIVERGING:
        raise ModelError(
            "A potential or a transform restricts this model's prior, so it must be sampled, and "
            "that diverged. State the restriction by a distribution instead."
        )
    positions = np.tile(densities.start, (1, _CHAINS * settings.draws, 1))
    positions[..., : drawn.shape[-1]] = drawn.reshape(1, -1, drawn.shape[-1])
    return densities.free_variables_at(positions).drop_dims("period", errors="ignore")


def prior_draws(densities: Densities, count: int, rng: np.random.Generator) -> xr.Dataset:
    """Forward draws ignore a potential or an order, so NUTS samples a prior that has one."""
    model, parameters = densities.roles.model, densities.roles.parameters
    try:
        drawn = _forwards(densities, count, rng)
    except NotImplementedError as error:
        raise ModelError(
            f"The model's prior cannot be simulated: {error}. Give every parameter a proper prior."
        ) from error
    if model.potentials or any(is_restricted(model, rv) for rv in parameters):
        return _by_sampling(densities, count, rng)
    return drawn
