"""The rates that a user's model gives an infinitely large pool, as simulators.

The outcome's own graph is kept, except that each binomial or multinomial draw gives way to its
probabilities. So whatever else is random inside that distribution stays random.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayescorr.compat import own_graphs
from bayescorr.distributions.ops import Tensor
from bayescorr.engine import Example, rewritten
from bayescorr.errors import ModelError
from bayescorr.own.contract import Roles, cell_name, is_censored
from bayescorr.own.simulator import Simulator

_COUNTS = ("binomial", "beta_binomial", "multinomial")
_AS_RECORDED = {"censored_below": 0.0, "present": 1.0}
"""The data by which `bayescorr.to_pymc` hides some rates, with the values that hide none."""


class Pools:
    """Rates are over ``[period, bucket, state]``: default first, and without the best state."""

    def __init__(self, roles: Roles, data: dict[Tensor, Tensor], first: dict[str, Any]) -> None:
        """``first`` has a value for each free variable, by name."""
        self._roles, design = roles, roles.design
        given = {
            shared: pt.full_like(value, _AS_RECORDED[shared.name])
            if shared.name in _AS_RECORDED
            else value
            for shared, value in data.items()
        }
        with own_graphs(cxx=""):
            values = {rv: np.asarray(first[rv.name], rv.dtype) for rv in roles.model.free_RVs}
            self._inputs = {rv: pt.tensor(dtype=x.dtype, shape=x.shape) for rv, x in values.items()}
            self._example = Example({self._inputs[rv]: x for rv, x in values.items()})
        self._data = given
        self.shape = (
            design.n_periods,
            len(design.bucket_labels),
            len(design.observations.counts) - 1,
        )
        with own_graphs(cxx=""):
            self._fresh = self._rates_given(roles.parameters)
        self.with_fresh_luck = self._simulator(roles.parameters, self._fresh)
        """From the parameters. It is made now, so that a model fails before it is sampled."""

    def _rates_given(self, variables: Sequence[Tensor]) -> Tensor:
        roles, example = self._roles, self._example
        outcome = roles.outcome
        if is_censored(outcome) and roles.design.is_asymptotic:
            outcome = outcome.owner.op.dist_params(outcome.owner)[0]
        given = self._data | {rv: self._inputs[rv] for rv in variables}
        try:
            (drawn,) = example.written_out([outcome], given)
            example.value_of(drawn)
        except NotImplementedError as error:
            raise ModelError(
                f"PDs, checks and capital come from the model's own forward draws, and PyMC cannot "
                f"make those: {error}. Give each pm.CustomDist its dist=, and luck a proper law."
            ) from error
        if roles.design.is_asymptotic:
            cells = roles.design.shape_of(roles.design.outcome_dims)
            return pt.broadcast_to(drawn, cells).reshape(self.shape)
        self._replaced = False
        (shares,) = rewritten([drawn], {}, self._as_probabilities)
        if not self._replaced:
            family = "pm.Multinomial" if roles.states else "pm.Binomial or pm.BetaBinomial"
            raise ModelError(
                f"A PD is the rate of a large pool, so {outcome.name!r} must count among the "
                f"obligors. Use {family}, a mixture of those, or one of bayescorr.distributions."
            )
        return (self._by_state(shares) if roles.states else shares).reshape(self.shape)

    def _obligors(self) -> np.ndarray:
        roles, design = self._roles, self._roles.design
        if roles.states and roles.states != design.observations.states:
            count = design.panel.to_xarray()["count"].sel(to_grade=list(roles.states))
            return count.sum("to_grade").values
        return design.observations.counts.sum(axis=0).reshape(design.shape_of(design.panel.dims))

    def _as_probabilities(self, node: Any, inputs: list[Tensor]) -> Sequence[Tensor] | None:
        op = node.op
        is_cast = type(getattr(op, "scalar_op", None)).__name__ == "Cast"
        if is_cast and inputs[0].dtype != node.inputs[0].dtype:
            return inputs[:1]  # what was a count is now a share
        if getattr(op, "name", None) not in _COUNTS:
            return None
        obligors, shape = self._obligors(), self._example.shape_of(node.outputs[1])
        if shape[: obligors.ndim] != obligors.shape:
            return None
        cohorts = shape[:-1] if op.name == "multinomial" else shape
        if np.prod(cohorts) == obligors.size:
            obligors = obligors.reshape(cohorts)
        stated = np.broadcast_to(self._example.value_of(node.inputs[2]), obligors.shape)
        if len(wrong := np.argwhere(stated != obligors)):
            index = tuple(wrong[0])
            raise ModelError(
                "The outcome must have the panel's name, dims and values. In "
                f"{cell_name(self._roles.design, index)} the model has {stated[index]:g} obligors, "
                f"and the panel has {obligors[index]:g}. A missing cell has none: use .fillna(0)."
            )
        self._replaced = True
        if op.name == "beta_binomial":
            return [inputs[0], pt.random.beta(*inputs[3:], size=shape, rng=inputs[0])]
        return [inputs[0], pt.broadcast_to(inputs[3], shape)]

    def _by_state(self, shares: Tensor) -> Tensor:
        """From the model's end states to ours, which have no withdrawals and one default."""
        design = self._roles.design
        ours, panel = design.observations.states, design.panel
        merging = np.zeros((len(self._roles.states), len(ours)))
        for row, state in enumerate(self._roles.states):
            if state not in panel.withdrawn_states:
                merging[row, -1 if state in panel.default_states else ours.index(state)] = 1
        merged = (shares[..., None] * merging).sum(axis=-2)
        return (merged / merged.sum(axis=-1, keepdims=True))[..., :0:-1]

    def _simulator(self, given: Sequence[Tensor], rates: Tensor) -> Simulator:
        return Simulator([self._inputs[rv] for rv in given], {"rates": rates}, self._example)

    @cached_property
    def of_the_last_period(self) -> Simulator:
        """As `with_fresh_luck`, for that period alone."""
        return self._simulator(self._roles.parameters, self._fresh[-1])

    @cached_property
    def given_the_luck(self) -> Simulator:
        """From the parameters, and then the luck."""
        free = [*self._roles.parameters, *self._roles.luck]
        with own_graphs(cxx=""):
            return self._simulator(free, self._rates_given(free))
