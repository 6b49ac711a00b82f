"""A model settled against a panel: defaults resolved, and the data as the likelihood needs it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from bayescorr.data.panel import Panel, labelled
from bayescorr.data.periods import gaps
from bayescorr.display import bucket_labels, choose_from, entry_names, listed
from bayescorr.errors import ModelError
from bayescorr.model.observations import Observations, observe
from bayescorr.model.refusals import check_combination
from bayescorr.model.spec import Model

_LIKELIHOODS = {
    "counts": ("binomial", "asymptotic"),
    "rates": ("asymptotic",),
    "migrations": ("multinomial",),
}


@dataclass(frozen=True, eq=False)
class Design:
    """Arrays of buckets are ``[..., segment, grade]``, with length one for an absent dim."""

    panel: Panel
    model: Model
    """With ``by``, ``likelihood`` and ``noise`` decided."""
    coords: dict[str, tuple[Any, ...]]
    observations: Observations

    @property
    def bucket_dims(self) -> tuple[str, ...]:
        return self.panel.dims[1:]

    @property
    def bucket_labels(self) -> list[str]:
        return bucket_labels([self.coords[dim] for dim in self.bucket_dims])

    @property
    def by_dims(self) -> tuple[str, ...]:
        return (self.model.by,) if self.model.by else ()

    @property
    def factor_dims(self) -> tuple[str, ...]:
        return () if self.model.factors == "single" else self.by_dims

    @property
    def n_periods(self) -> int:
        return len(self.coords["period"])

    @property
    def n_factors(self) -> int:
        return int(np.prod(self.shape_of(self.factor_dims)))

    @property
    def buckets(self) -> tuple[int, int]:
        return self.grid_shape(self.bucket_dims)

    @property
    def sharp(self) -> bool:
        """Whether each observation is a rate without noise, which reveals its factor exactly."""
        return self.model.likelihood == "asymptotic" and not self.model.noise

    @property
    def cell_noise(self) -> bool:
        """Whether each cell has a residual that must be integrated out or sampled."""
        return self.model.likelihood != "asymptotic" and bool(self.model.noise)

    @cached_property
    def gaps(self) -> np.ndarray:
        return gaps(self.panel.periods, self.panel.period_months)

    @cached_property
    def covariates(self) -> np.ndarray:
        """The model's covariates by period, as they were given."""
        return self.panel.covariates[list(self.model.covariates)].to_numpy(dtype=float)

    @property
    def structure(self) -> tuple[Any, ...]:
        """Designs that agree on this share one graph and differ only in its data."""
        labels = tuple(item for item in self.coords.items() if item[0] != "period")
        defaults = bool(self.panel.default_states)
        return self.model, labels, self.n_periods, self.observations.censored, defaults

    def shape_of(self, dims: tuple[str, ...]) -> tuple[int, ...]:
        return tuple(len(self.coords[dim]) for dim in dims)

    def entry_names(self, name: str, dims: tuple[str, ...]) -> list[str]:
        return entry_names(name, [self.coords[dim] for dim in dims])

    def dataset(self, variables: dict[str, tuple[tuple[str, ...], np.ndarray]]) -> xr.Dataset:
        """``(dims, values)`` by name, with the design's labels; other dims are numbered."""
        sizes = {d: n for dims, x in variables.values() for d, n in zip(dims, x.shape, strict=True)}
        numbered = {dim: range(size) for dim, size in sizes.items() if dim not in self.coords}
        return labelled(variables, numbered | {d: c for d, c in self.coords.items() if d in sizes})

    def standard_scores(self, values: np.ndarray | None = None) -> np.ndarray:
        """Covariates in standard deviations from their mean in the panel; by default, its own."""
        values = self.covariates if values is None else values
        return (values - self.covariates.mean(axis=0)) / self.covariates.std(axis=0)

    @cached_property
    def covariate_correlation(self) -> np.ndarray:
        scores = self.standard_scores()
        return scores.T @ scores / len(scores)

    def grid_shape(self, dims: tuple[str, ...]) -> tuple[int, int]:
        """The shape over ``[segment, grade]`` of something that varies along ``dims``."""
        segments, grades = (len(self.coords[d]) if d in dims else 1 for d in ("segment", "grade"))
        return segments, grades

    def grouped(self, array: Any) -> Any:
        """``[..., segment, grade]`` rearranged as ``[..., factor, its buckets]``."""
        array = array * np.ones(self.buckets)
        if self.factor_dims == ("segment",):
            return array
        if self.factor_dims == ("grade",):
            return array.swapaxes(-1, -2)
        shape = array.shape if isinstance(array, np.ndarray) else array.type.shape
        return array.reshape((*shape[:-2], 1, int(np.prod(self.buckets))))

    def per_factor(self, array: Any) -> Any:
        """``[..., factor]`` rearranged to broadcast against ``[..., segment, grade]``."""
        return array[..., None, :] if self.factor_dims == ("grade",) else array[..., :, None]


def _resolved(panel: Panel, model: Model) -> Model:
    offered = _LIKELIHOODS[panel.kind]
    likelihood = model.likelihood or offered[0]
    if likelihood not in offered:
        raise ModelError(
            f"A panel of {panel.kind} has no {likelihood} likelihood. "
            + choose_from(likelihood, offered)
        )
    if model.by and model.by not in panel.dims:
        raise ModelError(f"by={model.by!r}, but the panel has only {listed(panel.dims)}.")
    by = model.by or next(iter(panel.dims[1:]), None)
    noise = model.noise
    if noise is None:
        noise = likelihood == "asymptotic" and buckets_per_factor(panel, model.factors, by) > 1
    return model.replace(likelihood=likelihood, by=by, noise=noise)


def buckets_per_factor(panel: Panel, factors: str, by: str | None) -> int:
    sizes = {"segment": len(panel.segments) or 1, "grade": len(panel.grades) or 1}
    return int(np.prod([n for dim, n in sizes.items() if factors == "single" or dim != by]))


def _check_covariates(panel: Panel, model: Model) -> None:
    table = panel.covariates
    for name in model.covariates:
        if name not in table:
            known = choose_from(name, table) if len(table.columns) else ""
            raise ModelError(
                f"The panel has no covariate {name!r}. "
                + (known or "Add it as a column of the data, or with panel.with_covariates.")
            )
        if len(blank := table.index[~np.isfinite(table[name])]):
            raise ModelError(
                f"Covariate {name!r} has no value for {listed(blank)}. Supply it, or leave those "
                "periods out with panel.sel."
            )
    values = table[list(model.covariates)].to_numpy(dtype=float)
    spread = values.std(axis=0)
    varies = (spread > 1e-12 * np.abs(values).max(axis=0)).all()
    if not varies or np.linalg.matrix_rank((values - values.mean(0)) / spread) < len(spread):
        raise ModelError(
            f"Among the covariates {listed(model.covariates)}, one is constant or a combination "
            "of the others, so its effect is not identified."
        )


def settle(panel: Panel, model: Model) -> Design:
    """Settle a model against a panel, or say why it does not suit it."""
    if not isinstance(panel, Panel):
        raise TypeError(f"Expected a Panel, not {type(panel).__name__}: use bayescorr.read.")
    model = _resolved(panel, model)
    labels = {"period": panel.periods, "segment": panel.segments, "grade": panel.grades}
    coords = {dim: labels[dim] for dim in panel.dims}
    check_combination(model, coords, buckets_per_factor(panel, model.factors, model.by))
    if model.covariates:
        _check_covariates(panel, model)
        coords["covariate"] = tuple(model.covariates)
    if model.factors == "correlated" and model.by:
        coords[f"other_{model.by}"] = coords[model.by]
    observations = observe(panel, model)
    if observations.states:
        coords["to_grade"], coords["boundary"] = observations.states, observations.states[1:]
    return Design(panel, model, coords, observations)
