"""Checks on what a caller brings to a fit."""

from typing import Any

import numpy as np

from bayescorr.data.bucket_rates import buckets_of
from bayescorr.data.periods import describe_length
from bayescorr.data.portfolio import is_table, read_figures
from bayescorr.display import listed
from bayescorr.errors import ModelError
from bayescorr.simulation.outcomes import Outcomes
from bayescorr.simulation.stack import Stack
from bayescorr.spec.design import Design
from bayescorr.spec.values import by_label, freeze


def from_file(design: Design, value: Any, quantity: str, ceiling: np.ndarray | None = None) -> Any:
    """The value itself, unless it is a file or a DataFrame that has this column."""
    axes = {dim: design.coords[dim] for dim in design.bucket_dims}
    return (
        read_figures(value, quantity, axes, ceiling) if is_table(value, quantity, axes) else value
    )


def amounts(
    design: Design,
    value: Any,
    name: str,
    most: float = np.inf,
    needed: Any = True,
    add_up: bool = False,
) -> np.ndarray:
    """A number from 0 to ``most`` for each bucket; zero where absent and not ``needed``."""
    axes = {dim: design.coords[dim] for dim in design.bucket_dims}
    value = from_file(design, value, name)
    values = by_label(freeze(value, name, add_up), axes, name).ravel()
    if (lacking := np.isnan(values) & needed).any():
        raise ModelError(f"{name} has no value for {listed(buckets_of(design.panel)[lacking])}.")
    if ((values < 0) | (values > most) | np.isinf(values)).any():
        limit = "finite and not negative" if np.isinf(most) else f"from 0 to {most:g}"
        raise ModelError(f"{name} must be {limit}, not {value!r}.")
    return np.nan_to_num(values)


def require_pd(draws: Outcomes | Stack) -> None:
    if not draws.design.has_pd:
        raise ModelError("These migrations have no default state, so no PD.")


def require_annual(design: Design, annual: bool, remedy: str) -> None:
    """``annual`` is the caller's word that numbered periods are years."""
    months = design.panel.horizon_months
    if months is None and not annual:
        raise ModelError("The periods are only numbered. Pass annual=True if they are years.")
    if months not in (12, None):
        raise ModelError(
            f"The panel's periods are {describe_length(months)}, and this needs "
            f"one-year PDs. {remedy}"
        )


def require_probability(level: float, name: str) -> None:
    if not 0 < level < 1:
        raise ModelError(f"{name} is a probability such as 0.95, not {level!r}.")
