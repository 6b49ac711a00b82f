"""Independent draws from a model's prior.

They come from SciPy's samplers and not from the log density, so simulation-based calibration
checks the one against the other.
"""

from collections.abc import Callable

import numpy as np

from bayescorr.errors import ModelError
from bayescorr.geometry.scope import Primitive, Scope
from bayescorr.model.prior import scipy_twin

_BATCH, _MOST_BATCHES = 2000, 500


def _unrestricted(primitive: Primitive, rng: np.random.Generator) -> np.ndarray:
    size, parameter = (_BATCH, *primitive.tensor.type.shape), primitive.parameter
    if parameter is None or parameter.prior is None:
        assert primitive.draw is not None
        return primitive.draw(rng, size)
    twin, (low, high) = (
        scipy_twin(parameter.prior.name, parameter.arguments),
        parameter.stated_range,
    )
    share = twin.cdf(low) + rng.uniform(size=size) * (twin.cdf(high) - twin.cdf(low))
    return parameter.form.inverse(twin.ppf(share))


def _rows_in_order(rows: np.ndarray, exchangeable: slice) -> np.ndarray:
    """From ``[draw, row, rung]``, increasing rows. They are independent, so each keeps its own.

    Sorting the rungs that have the same prior keeps that prior, and saves most rejections.
    """
    rows[..., exchangeable].sort(axis=-1)
    valid = (np.diff(rows) > 0).all(axis=-1)
    kept = int(valid.sum(axis=0).min())
    return np.stack([rows[valid[:, i], i][:kept] for i in range(rows.shape[1])], axis=1)


def _in_order(scope: Scope, draws: list[np.ndarray]) -> list[np.ndarray]:
    at = {p.parameter.quantity: i for i, p in enumerate(scope.primitives) if p.parameter}
    threshold = draws[at["threshold"]]
    if "cut" in at:
        inner = draws[at["cut"]].reshape(*threshold.shape, -1)
        rows, parameter = np.dstack([threshold, inner]), scope.estimated["cut"]
    else:
        rows = threshold.reshape(_BATCH, *scope.design.buckets)
        parameter = next(p for p in scope.estimated.values() if p.quantity == "threshold")
    arguments = (values.reshape(rows.shape[1], -1) for values in parameter.arguments.values())
    alike = all((values == values[:, :1]).all() for values in arguments)
    rows = _rows_in_order(rows, slice("cut" in at, None) if alike else slice(0))
    draws = [values[: len(rows)] for values in draws]
    parts = (
        {"threshold": rows[..., 0], "cut": rows[..., 1:]} if "cut" in at else {"threshold": rows}
    )
    for name, values in parts.items():
        draws[at[name]] = values.reshape(draws[at[name]].shape)
    return draws


def draw_primitives(
    scope: Scope,
    margins: Callable[[np.ndarray], dict[str, np.ndarray]],
    count: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """``count`` rows, each holding all of the scope's primitives in order.

    ``margins`` gives, from such rows, the quantities that the model restricts to be positive.
    """
    if not scope.primitives:
        return np.zeros((count, 0))
    batches: list[np.ndarray] = []
    for _ in range(_MOST_BATCHES):
        drawn = [_unrestricted(primitive, rng) for primitive in scope.primitives]
        rows = np.hstack(_in_order(scope, drawn) if "order" in scope.margins else drawn)
        for values in [*margins(rows).values()] if scope.margins and len(rows) else []:
            rows[~(values.reshape(len(rows), -1) > 0).all(axis=1)] = np.nan
        batches.append(rows[~np.isnan(rows[:, 0])])
        if sum(map(len, batches)) >= count:
            return np.concatenate(batches)[:count]
    raise ModelError(
        "These priors give almost no mass to the model's constraints, such as its ordering."
    )
