"""The dims and labels of a user's variables."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayescorr.distributions.ops import Tensor
from bayescorr.spec.design import Design


def dims_of(model: Any, variable: Tensor) -> tuple[str, ...]:
    """With ArviZ's names for the axes that have none."""
    dims = model.named_vars_to_dims.get(variable.name) or [None] * variable.ndim
    return tuple(dim or f"{variable.name}_dim_{axis}" for axis, dim in enumerate(dims))


def _as_index(labels: Any) -> np.ndarray:
    """Numbers or text, which any file can hold."""
    if all(isinstance(label, int | float | np.number) for label in labels):
        return np.array(labels)
    return np.array([str(label) for label in labels], object)


def with_labels(
    arrays: Mapping[str, tuple[tuple[str, ...], np.ndarray]], model: Any, design: Design
) -> xr.Dataset:
    """From ``(dims, values)`` by name. The labels are the panel's, the model's, or numbers."""
    dataset, coords = xr.Dataset(arrays), {}
    for dim, size in dataset.sizes.items():
        labels = design.coords[str(dim)] if dim in design.panel.dims else model.coords.get(dim)
        coords[dim] = _as_index(range(size) if labels is None else labels)
    return dataset.assign_coords(coords)
