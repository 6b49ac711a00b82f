"""Draws, by rejection, from priors that a model truncates jointly."""

from collections.abc import Callable, Sequence

import numpy as np

from bayescorr.errors import ModelError
from bayescorr.model.parameters import Parameter

_MOST_BATCHES = 500


def until_accepted(
    batch: Callable[[np.random.Generator], np.ndarray], count: int, rng: np.random.Generator
) -> np.ndarray:
    """``count`` draws from batches that each hold however many were accepted."""
    batches: list[np.ndarray] = []
    for _ in range(_MOST_BATCHES):
        batches.append(batch(rng))
        if sum(map(len, batches)) >= count:
            return np.concatenate(batches)[:count]
    raise ModelError(
        "These priors give almost no mass to the model's constraints, such as its ordering."
    )


def increasing_rows(
    parts: Sequence[Parameter], rows: int, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Over ``[draw, row, rung]``, where each row holds its entries of the ``parts`` in turn."""
    last = [values.reshape(rows, -1) for values in parts[-1].arguments.values()]
    is_alike = all((values == values[:, :1]).all() for values in last)

    def batch(rng: np.random.Generator) -> np.ndarray:
        drawn = [part.draw(rng, min(4 * count + 50, 2000)) for part in parts]
        drawn = [values.reshape(len(values), rows, -1) for values in drawn]
        if is_alike:  # sorting keeps their prior, and saves most rejections
            drawn[-1].sort(axis=-1)
        rungs = np.concatenate(drawn, axis=-1)
        valid = np.asarray((np.diff(rungs) > 0).all(axis=-1))
        # Rows are independent, so each keeps its own valid draws.
        kept = int(valid.sum(axis=0).min())
        return np.stack([rungs[valid[:, i], i][:kept] for i in range(rows)], axis=1)

    return until_accepted(batch, count, rng)
