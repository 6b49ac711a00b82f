"""Overlapping windows: a posterior from each series that they interleave, mixed in equal parts.

The series share their defaults, so their evidence must not be multiplied. The mixture's mean uses
every row, and its spread is one series' plus the little by which the series disagree. Unlike an
average of log-likelihoods, it needs no marginal form, so it serves every model.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from bayescorr.engine import Problem
from bayescorr.spec.design import SAMPLE_DIMS, Design


def _joined(groups: Sequence[xr.Dataset]) -> xr.Dataset:
    """Along their draws."""
    first = groups[0]
    arrays = {
        name: (array.dims, np.concatenate([group[name].values for group in groups], axis=1))
        for name, array in first.items()
    }
    numbers = {"draw": np.arange(sum(group.sizes["draw"] for group in groups))}
    return xr.Dataset(arrays, {d: c for d, c in first.coords.items() if d != "draw"} | numbers)


def _paths(part: Any, primitives: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """A series' factors at the parameters of all the series.

    Its sampled factors are standardised given the parameters, so they hardly depend on them. At
    another series' parameters, the same standardised values are nearly draws from the right law.
    """
    routines, own = part.problem.routines, part.inputs[..., part.problem.routines.size :]
    count = primitives.shape[1]
    rest = own[:, np.arange(count) % own.shape[1]]
    if routines.scope.noise_inputs:
        variates = fresh_variates(part.problem, rest.shape[:2], rng)
        rest = np.concatenate([rest[..., : part.problem.latent_size], *variates], axis=-1)
    return part.problem.lower(routines.paths_at)(np.concatenate([primitives, rest], axis=-1))


def fresh_variates(
    problem: Problem, shape: tuple[int, ...], rng: np.random.Generator
) -> list[np.ndarray]:
    """The random numbers that complete positions into draws."""
    return [
        getattr(rng, kind)(size=(*shape, int(np.prod(tensor.type.shape))))
        for tensor, kind in problem.routines.scope.noise_inputs.items()
    ]


def mix(
    design: Design, runs: Sequence[Any], rng: np.random.Generator
) -> tuple[xr.Dataset, xr.Dataset]:
    """The posterior over all the windows, and the sampler's statistics with each draw's series."""
    primitives = np.concatenate(
        [run.problem.lower(run.problem.routines.primitives)(run.inputs)["all"] for run in runs],
        axis=1,
    )
    posterior = _joined([run.posterior.drop_dims("period") for run in runs])
    paths = {}
    for name, item in runs[0].problem.routines.graph.paths.items():
        shape = primitives.shape[:2] + design.shape_of(item.dims)
        paths[name] = (*SAMPLE_DIMS, *item.dims), np.zeros(shape)
    for run in runs:
        for name, values in _paths(run, primitives, rng).items():
            paths[name][1][:, :, run.problem.design.positions] = values
    statistics = _joined([run.statistics for run in runs])
    series = np.arange(len(runs)).repeat(runs[0].posterior.sizes["draw"])
    statistics["series"] = SAMPLE_DIMS, np.tile(series, (posterior.sizes["chain"], 1))
    return posterior.assign(design.dataset(paths)), statistics


def mixed_densities(design: Design, runs: Sequence[Any]) -> dict[str, np.ndarray]:
    """Each draw has the log-likelihood of its own series' windows, and NaN for the others."""
    found, blocks = [run.densities() for run in runs], []
    for run, densities in zip(runs, found, strict=True):
        blocks.append(np.full((*run.inputs.shape[:2], design.n_periods), np.nan))
        blocks[-1][..., run.problem.design.positions] = densities["log_likelihood"]
    log_prior = np.concatenate([densities["log_prior"] for densities in found], axis=1)
    return {"log_likelihood": np.concatenate(blocks, axis=1), "log_prior": log_prior}
