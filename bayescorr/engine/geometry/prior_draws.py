"""Independent draws from a model's prior.

They come from SciPy's samplers and not from the log density, so simulation-based calibration
checks the one against the other.
"""

from collections.abc import Callable

import numpy as np

from bayescorr.engine.geometry.scope import Scope
from bayescorr.model.truncated_priors import increasing_rows, until_accepted


def _in_order(scope: Scope, count: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """The parameters whose stated priors are truncated to an order."""
    if "order" not in scope.margins:
        return {}
    estimated = {parameter.quantity: parameter for parameter in scope.estimated.values()}
    if "cut" not in estimated:
        rows = increasing_rows([estimated["threshold"]], scope.design.buckets[0], count, rng)
        return {"threshold": rows}
    parts = [estimated["threshold"], estimated["cut"]]
    rows = increasing_rows(parts, len(parts[0].free), count, rng)
    return {"threshold": rows[..., 0], "cut": rows[..., 1:]}


def draw_primitives(
    scope: Scope,
    margins: Callable[[np.ndarray], dict[str, np.ndarray]],
    count: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """``count`` rows, each holding all of the scope's primitives in order.

    ``margins`` gives, from such rows, the quantities that the model restricts to be positive.
    """
    size = min(count + 100, 2000)

    def batch(rng: np.random.Generator) -> np.ndarray:
        ordered, columns = _in_order(scope, size, rng), [np.zeros((size, 0))]
        for primitive in scope.primitives:
            values = ordered.get(primitive.name)
            values = primitive.draw(rng, size) if values is None else values
            columns.append(values.reshape(size, -1))
        rows = np.hstack(columns)
        found = [values.reshape(size, -1) for values in margins(rows).values()]
        return rows[(np.hstack(found) > 0).all(axis=1)]

    return until_accepted(batch, count, rng)
