"""NUTS on a density that a user wrote, in coordinates that short pilot runs have whitened.

Nothing is known of such a density's shape, and its mode may lie in the neck of a funnel. So the
linear map comes from draws and their gradients, as the one that brings the density nearest to a
standard normal in Fisher divergence. That is nutpie's criterion. None of it changes the posterior.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt
import xarray as xr

from bayescorr.compat import own_graphs
from bayescorr.distributions.ops import Tensor
from bayescorr.engine import samplers
from bayescorr.engine.own_sampler import run_on_tape
from bayescorr.engine.rewriting import rewritten
from bayescorr.engine.settings import SAMPLERS, Chains, Settings
from bayescorr.engine.tape.batched import checked_route
from bayescorr.engine.tape.compiled import Compiled
from bayescorr.engine.tape.recorder import Tape
from bayescorr.engine.tape.routine import Routine

_LARGEST_DENSE = 500
"""With more coordinates a full matrix costs more than it gains, and they are only scaled."""
_PILOTS, _PILOT_TUNE, _PILOT_DRAWS = 3, 150, 100
_EASY_STEPS = 100
"""A pilot whose draws took fewer steps than this, on average, has seen the whole posterior."""
_RIDGE = 1e-6


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    eigenvalues, axes = np.linalg.eigh(matrix)
    return (axes * np.maximum(eigenvalues, _RIDGE**2) ** exponent) @ axes.T


def _whitening(draws: np.ndarray, gradients: np.ndarray, is_dense: bool) -> np.ndarray:
    """The root of the geometric mean of the draws' covariance and the gradients' precision."""
    with np.errstate(all="ignore"):
        scale = np.sqrt(draws.std(axis=0) / gradients.std(axis=0))
    scale = np.where(np.isfinite(scale) & (scale > 0), scale, 1.0)
    if not is_dense:
        return scale
    ridge = _RIDGE * np.eye(len(scale))
    spread = np.atleast_2d(np.cov((draws / scale).T)) + ridge
    curvature = np.atleast_2d(np.cov((gradients * scale).T)) + ridge
    root, inverse_root = _power(curvature, 0.5), _power(curvature, -0.5)
    covariance = inverse_root @ _power(root @ spread @ root, 0.5) @ inverse_root
    return scale[:, None] * _power(covariance, 0.5)


class Density:
    """A log density of the vector ``position``. Its other inputs are named, and are data."""

    def __init__(
        self,
        position: Tensor,
        log_density: Tensor,
        start: np.ndarray,
        data: Mapping[str, np.ndarray],
    ) -> None:
        size = len(start)
        self.is_dense = size <= _LARGEST_DENSE
        self.first_data = {**data, "centre": start}
        self.first_data["mixing"] = np.eye(size) / 2 if self.is_dense else np.full(size, 0.5)
        with own_graphs(cxx=""):
            whitened, centre = pt.tensor(shape=(size,)), pt.tensor("centre", shape=(size,))
            mixing = pt.tensor("mixing", shape=self.first_data["mixing"].shape)
            step = (mixing @ whitened[:, None])[:, 0] if self.is_dense else mixing * whitened
            (value,) = rewritten([log_density], {position: centre + step})
            self.routine = Routine(
                [whitened], {"value": value, "gradient": pt.grad(value, whitened)}
            )
            points = np.random.default_rng(0).uniform(-1, 1, (3, size))
            self._first_route = checked_route(self.routine, points, self.first_data)

    @property
    def detour(self) -> str:
        """Why there is no tape, if there is none."""
        return self._first_route.reason if isinstance(self._first_route, Compiled) else ""

    def route(self, data: Mapping[str, np.ndarray]) -> Tape | Compiled:
        if isinstance(self._first_route, Compiled):
            return replace(self._first_route, data=data)
        return self.routine.lower([given.type.shape for given in self.routine.inputs], data)

    @cached_property
    def _for_nutpie(self) -> Any:
        assert isinstance(self._first_route, Compiled)
        return samplers.compiled_by_nutpie(self._first_route, keeps_data=True)

    def chains(self, data: Mapping[str, np.ndarray], settings: Settings, seed: int) -> Chains:
        if settings.sampler in ("pymc", "numpyro"):
            shapes = [given.type.shape for given in self.routine.inputs]
            return samplers.through_pymc(Compiled(self.routine, shapes, data, ""), settings, seed)
        if isinstance(route := self.route(data), Compiled):
            used = {variable.name: data[variable.name] for variable in self.routine.data}
            return samplers.run_nutpie(self._for_nutpie.with_data(**used), settings, seed)
        if settings.sampler == "nutpie":
            return samplers.run_nutpie(samplers.tape_for_nutpie(route), settings, seed)
        return run_on_tape(route, settings, seed)


@dataclass(frozen=True, eq=False)
class Target:
    """A density with the values of its data, and the map from the sampler's coordinates."""

    density: Density
    data: Mapping[str, np.ndarray]

    @classmethod
    def of(cls, density: Density) -> "Target":
        return cls(density, density.first_data)

    def with_data(self, **changes: np.ndarray) -> "Target":
        return replace(self, data={**self.data, **changes})

    def _positions(self, whitened: np.ndarray) -> np.ndarray:
        mixing = self.data["mixing"]
        step = whitened @ mixing.T if self.density.is_dense else whitened * mixing
        return self.data["centre"] + step

    def whitened(self, rng: np.random.Generator, chains: int, progress: bool = False) -> "Target":
        target, size = self, len(self.data["centre"])
        draws = max(_PILOT_DRAWS, min(2 * size, 2 * _LARGEST_DENSE) // chains)
        pilot = Settings(draws, _PILOT_TUNE, chains, 0.8, progress, SAMPLERS[0])
        for _ in range(_PILOTS):
            seed = int(rng.integers(2**63))
            whitened, statistics = self.density.chains(target.data, pilot, seed)
            whitened = whitened.reshape(-1, size)
            gradients = self.density.route(target.data)(whitened)["gradient"]
            change = _whitening(whitened, gradients, self.density.is_dense)
            mixing = target.data["mixing"]
            target = target.with_data(
                centre=target._positions(whitened.mean(axis=0)),
                mixing=mixing @ change if self.density.is_dense else mixing * change,
            )
            if statistics["n_steps"].mean() < _EASY_STEPS:
                break
        return target

    def sample(self, settings: Settings, seed: int) -> tuple[np.ndarray, xr.Dataset]:
        """The positions over ``[chain, draw, :]``, and the sampler's statistics."""
        whitened, statistics = self.density.chains(self.data, settings, seed)
        if settings.sampler == "numpyro":  # whose potential energy PyMC files as ``lp``
            statistics = {**statistics, "lp": -statistics["lp"]}
        return self._positions(whitened), samplers.as_dataset(statistics)
