"""The log-likelihood and predictive draws of what a model observes beside the panel's outcome."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from bayescorr.compat import ancestors, own_graphs, pm
from bayescorr.distributions.ops import Tensor
from bayescorr.engine import rewritten
from bayescorr.own.labels import dims_of, with_labels
from bayescorr.spec.design import SAMPLE_DIMS, Design

OTHER_OBSERVED, OTHER_LIKELIHOOD = "other_observed_data", "other_log_likelihood"
OTHER_PREDICTIVE = "other_posterior_predictive"
"""A fit's groups for them. They stand apart, so that ``az.loo`` finds one log-likelihood."""


def other_groups(
    model: Any,
    observed: Sequence[Tensor],
    known: Mapping[Tensor, np.ndarray],
    data: Mapping[Tensor, Tensor],
    design: Design,
    seed: int,
) -> dict[str, xr.Dataset]:
    """``known`` has draws, over ``[chain, draw, ...]``, of all that the ``observed`` depend on."""
    if not observed:
        return {}
    sample = next(iter(known.values())).shape[:2]
    with own_graphs(cxx=""):
        inputs = {variable: variable.type() for variable in known}
        values = rewritten([model.rvs_to_values[rv] for rv in model.observed_RVs], data)
        value_of = dict(zip(model.observed_RVs, values, strict=True))
        drawn, terms = {}, {}
        for rv in observed:
            others = {other: value for other, value in value_of.items() if other is not rv}
            (alone,) = rewritten([rv], {**data, **inputs, **others})
            terms[rv] = pm.logp(alone, value_of[rv], warn_rvs=False)
            if _can_be_drawn(alone):
                drawn[rv] = alone
        outputs = [*terms.values(), *drawn.values()]
        used = [variable for variable in known if inputs[variable] in set(ancestors(outputs))]
        function = pm.compile(
            [inputs[variable] for variable in used], outputs, random_seed=seed, mode="FAST_COMPILE"
        )
        rows = [
            function(*(np.asarray(known[x][index], x.dtype) for x in used))
            for index in np.ndindex(sample)
        ]
        seen = {rv: value_of[rv].eval(mode="FAST_COMPILE") for rv in observed}
    columns = [
        np.reshape(column, sample + np.shape(column[0])) for column in zip(*rows, strict=True)
    ]

    def group(arrays: Mapping[Tensor, np.ndarray], leading: tuple[str, ...]) -> xr.Dataset:
        named = {
            rv.name: ((*leading, *dims_of(model, rv))[: np.ndim(x)], x) for rv, x in arrays.items()
        }
        return with_labels(named, model, design)

    return {
        OTHER_OBSERVED: group(seen, ()),
        OTHER_LIKELIHOOD: group(dict(zip(terms, columns, strict=False)), SAMPLE_DIMS),
        OTHER_PREDICTIVE: group(dict(zip(drawn, columns[len(terms) :], strict=True)), SAMPLE_DIMS),
    }


def _can_be_drawn(rv: Tensor) -> bool:
    """A ``pm.CustomDist`` may have a density alone."""
    draw = getattr(rv.owner.op, "_random_fn", None)
    return getattr(getattr(draw, "func", None), "__name__", "") != "default_not_implemented"
